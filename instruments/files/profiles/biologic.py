"""BioLogic EC-Lab and BT-Lab, as .mpt or .txt, with or without the settings above the table."""

from instruments.files.profiles.profile import Profile
from instruments.files.vocabulary import COUNTER, IGNORED, STEP
from procedures.recording import CHARGE_COUNTER, CURRENT, DISCHARGE_COUNTER, VOLTAGE

PROFILE = Profile(
    format="biologic",
    signatures=[["ewe|ecell", "time"]],
    title=r"(ec|bt)-lab ascii file",
    names=[
        (VOLTAGE, "ecell"),
        (VOLTAGE, "eweece"),  # with a reference electrode, Ewe is only one half of the cell
        (VOLTAGE, "ewe"),
        (CURRENT, "i"),
        (STEP, "ns"),
        (CHARGE_COUNTER, "qcharge"),
        (DISCHARGE_COUNTER, "qdischarge"),
        (COUNTER, "qq[o0]"),
        (COUNTER, "qchargedischarge"),
        (IGNORED, "mode|controlv"),  # the set point is volts in one step and milliamperes in the next
    ],
    start=r"acquisition started on\s*:\s*(.+)",
    date_order="mdy",
)
