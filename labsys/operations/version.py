import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def labsys_version() -> str:
    """Return the version, from `pyproject.toml` in a checkout and else from the installed package."""
    project = Path(__file__).parents[2] / "pyproject.toml"
    facts = tomllib.loads(project.read_text()).get("project", {}) if project.is_file() else {}
    return str(facts["version"]) if facts.get("name") == "labsys" else metadata.version("labsys")
