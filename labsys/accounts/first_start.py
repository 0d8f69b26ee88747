def setup_path() -> str | None:
    """The path of a fresh one-time link that creates the administrator, or None if the lab has one."""
    raise NotImplementedError
