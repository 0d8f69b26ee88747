"""PEC LifeTest. Its energy columns may be called capacity; their unit keeps them apart from the counters."""

from instruments.files.profiles.profile import Profile
from instruments.files.vocabulary import STATE

PROFILE = Profile(
    format="pec",
    signatures=[["rack", "shelf", "totaltime"], ["reasoncode", "totaltime"]],
    title="testregime name",
    names=[(STATE, "instructionname")],
)
