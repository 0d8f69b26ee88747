import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def labsys_version() -> str:
    """A checkout need not be installed."""
    project = Path(__file__).parents[2] / "pyproject.toml"
    facts = tomllib.loads(project.read_text()).get("project", {}) if project.is_file() else {}
    return str(facts["version"]) if facts.get("name") == "labsys" else metadata.version("labsys")
