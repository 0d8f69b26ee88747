"""Arbin MITS Pro, as CSV or as a workbook with the channel's rows on one or more sheets."""

from instruments.files.profiles.profile import Profile

PROFILE = Profile(
    format="arbin",
    signatures=[["datapoint", "testtime"], ["testtime", "stepindex", "cycleindex", "chargecapacity"]],
)
