"""Maccor's text and CSV exports. The current may be unsigned, with C or D in the state column."""

from instruments.files.profiles.profile import Profile
from instruments.files.vocabulary import COUNTER, PROBE, STATE, TIMESTAMP
from procedures.recording import AMBIENT, CURRENT, CYCLE_COUNT, TIME

PROFILE = Profile(
    format="maccor",
    signatures=[["dpttime"], ["rec", "cyc|cyclec|cyclep"], ["cyc", "m?amphr"]],
    title=r"today.s date",
    names=[
        (TIME, "test"),
        (TIMESTAMP, "dpttime"),
        (CURRENT, "mamps"),
        (COUNTER, "mamphr"),
        (STATE, "md"),
        (CYCLE_COUNT, "cyclec"),
        (CYCLE_COUNT, "cyclep"),
        (AMBIENT, "evtemp"),
        (PROBE, r"aux\d+"),
    ],
)
