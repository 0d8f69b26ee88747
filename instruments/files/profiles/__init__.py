"""The registry of file formats. The first that matches a header reads the file."""

from collections.abc import Sequence

from instruments.files.profiles import arbin, basytec, bdf, biologic, bitrode, digatron, maccor, neware, pec
from instruments.files.profiles.profile import Profile

PROFILES = [
    digatron.PROFILE,
    bitrode.PROFILE,
    maccor.PROFILE,
    neware.PROFILE,
    arbin.PROFILE,
    biologic.PROFILE,
    basytec.PROFILE,
    pec.PROFILE,
    bdf.PROFILE,
]
PLAIN_TABLE = Profile(format="table", is_cycler=False)


def profile_of(headings: Sequence[str], preamble: str) -> Profile:
    return next((profile for profile in PROFILES if profile.matches(headings, preamble)), PLAIN_TABLE)
