"""Battery Data Format, by its labels ("Test Time / s") or its machine names (test_time_second)."""

from collections.abc import Sequence

from instruments.files.profiles.profile import Profile
from instruments.files.units import fold
from instruments.files.vocabulary import LABEL
from procedures.recording import CYCLER_STATE, PAUSED, STEP_COUNT


class _BatteryDataFormat(Profile):
    def matches(self, headings: Sequence[str], preamble: str) -> bool:
        # Any logger may say "test time". Only the exact spelling promises the format's sign of current.
        spelled = {fold(heading) for heading in headings}
        return {"test time / s", "current / a"} <= spelled or {"test_time_second", "current_ampere"} <= spelled


PROFILE = _BatteryDataFormat(
    format="bdf",
    names=[(STEP_COUNT, "stepcount"), (LABEL, "steplabel"), (PAUSED, "paused"), (CYCLER_STATE, "cyclerstate")],
)
