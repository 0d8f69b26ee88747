from labsys.collector import add_arguments, run

__all__ = ["add_arguments", "run"]
