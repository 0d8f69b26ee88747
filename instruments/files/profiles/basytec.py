"""BaSyTec result files, with tabs, commas or spaces between the columns."""

from instruments.files.profiles.profile import Profile
from instruments.files.vocabulary import COUNTER, STATE, STEP
from procedures.recording import CYCLE_COUNT, STEP_TIME

PROFILE = Profile(
    format="basytec",
    signatures=[["line", "command", "u"]],
    title="basytec battery test",
    names=[
        (STEP_TIME, "tstep"),
        (STEP, "line"),
        (STATE, "command"),
        (COUNTER, "ah"),
        (COUNTER, "ahstep"),
        (CYCLE_COUNT, "cyccount"),
    ],
    start=r"start of test\s*:\s*(.+)",
)
