"""Digatron Battery Manager, in English and German, with a row of units or with units after a #."""

from instruments.files.profiles.profile import Profile
from instruments.files.vocabulary import COUNTER, PROBE
from procedures.recording import CHARGE_COUNTER, DISCHARGE_COUNTER

PROFILE = Profile(
    format="digatron",
    signatures=[["progtime|progr?zeit|programduration"], ["ahaccu|ahakku"]],
    names=[
        (COUNTER, "ahaccu|ahakku"),
        (COUNTER, "ahstep|ahschritt"),
        (CHARGE_COUNTER, "ahcha|ahlad"),
        (DISCHARGE_COUNTER, "ahdch|ahela"),
        (PROBE, r"logtemp\d*"),
    ],
)
