"""What a run will ask of a rig and a battery, known before it starts."""

from instruments.preflight.demands import Preflight
from instruments.preflight.dry_run import preflight
from instruments.preflight.outline import Line

__all__ = ["Line", "Preflight", "preflight"]
