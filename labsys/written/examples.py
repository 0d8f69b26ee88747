"""The texts that a lab can begin from."""

from functools import cache
from importlib.resources import files


@cache
def example_texts() -> dict[str, str]:
    """By the name of the file, in the order of their numbers."""
    found = sorted((files(__package__) / "example_texts").iterdir(), key=lambda file: file.name)
    return {file.name.partition("-")[2].removesuffix(".txt"): file.read_text(encoding="utf-8") for file in found}
