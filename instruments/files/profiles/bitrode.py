"""Bitrode: the short layout with units, and VisuaLCN's long one without."""

from instruments.files.profiles.profile import Profile
from procedures.recording import CHARGE_COUNTER, DISCHARGE_COUNTER

PROFILE = Profile(
    format="bitrode",
    signatures=[["loopcounter1"], ["exclude", "loop", "mode"], ["totaltime", "amphours"]],
    title="visualcn",
    names=[(CHARGE_COUNTER, "amphourscharge"), (DISCHARGE_COUNTER, "amphoursdischarge")],
)
