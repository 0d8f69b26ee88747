"""What a person can do about a check that is violated or unverified. The advice has no part in any verdict."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from procedures.checks import Kind, Status

NOT_DUE = "not due yet"

# Why a check is unverified, with the advice for a file and for a rig. No wait settles any of these.
_LASTING_REASONS = (
    (
        "no temperature|no cell temperature|no ambient sensor",
        "If the file has a temperature column, choose it when you correct the import.",
        "Give the rig a probe on the battery and one in the air around it.",
    ),
    ("not stated|was stated", "Enter it when you correct the import.", "Enter it when you start the test."),
    ("see the campaign", "The campaign's page checks this.", "The campaign's page checks this."),
    ("s apart", "Have the cycler log more often in this part of the test.", "Use a rig that reads more often."),
)
_SHOWN_BY_AN_EARLIER_FILE = "recording holds no|since the recording began|start of the recording"
# What a violated condition is about, by the first of these that its text names.
_CONDITIONS = (
    ("unbroken", "Let this part of the test run through, without a pause or a hole in the log."),
    ("has passed|reached beforehand", "Run the earlier test on this sample first."),
    ("stabilised", "Let the battery rest longer at the test temperature."),
    ("temperature|pilot cell just", "Bring the battery to this temperature and keep it there. Check the probe too."),
    ("fully charged|full battery|full charge", "Charge the battery to the end of the maker's method first."),
    (
        "state of charge|charged to the soc",
        "Charge fully, then take out the share of the rated capacity that the plan gives.",
    ),
    ("samples in|samples of", "Log more often in this part of the test."),
    ("current|power", "Compare the set value with the plan's, and the ratings with the data sheet."),
    (r"\b(rest|wait|time|times|length|pause|days)\b", "Keep to this time."),
)


@dataclass(frozen=True)
class ShownCheck:
    check: Mapping[str, Any]  # as in an evaluation's document
    status: str  # the check's own, or `NOT_DUE`
    remedy: str = ""


def shown_checks(checks: Sequence[Mapping[str, Any]], *, under_way: bool, from_file: bool) -> list[ShownCheck]:
    """Return the checks with their remedies: violated ones first, then unverified, not yet due and met ones."""
    order = [Status.VIOLATED, Status.UNVERIFIED, NOT_DUE, Status.MET]
    shown = [_shown(check, under_way, from_file) for check in checks]
    # A violated condition decides the verdict before a requirement does; of the undecided, the requirements matter.
    return sorted(
        shown,
        key=lambda each: (
            order.index(each.status),
            (each.check["kind"] == Kind.CONDITION) != (each.status == Status.VIOLATED),
        ),
    )


def _shown(check: Mapping[str, Any], under_way: bool, from_file: bool) -> ShownCheck:
    if check["status"] == Status.MET:
        return ShownCheck(check, Status.MET)
    if check["status"] == Status.VIOLATED:
        about = (advice for words, advice in _CONDITIONS if re.search(words, check["text"], re.IGNORECASE))
        remedy = next(about, "Repeat the test within this limit.") if check["kind"] == Kind.CONDITION else ""
        return ShownCheck(check, Status.VIOLATED, remedy)
    for words, for_file, for_rig in _LASTING_REASONS:
        if re.search(words, check["measured"]):
            return ShownCheck(check, Status.UNVERIFIED, for_file if from_file else for_rig)
    if from_file and re.search(_SHOWN_BY_AN_EARLIER_FILE, check["measured"]):
        return ShownCheck(check, Status.UNVERIFIED, "If another file holds the steps before, add it to the import.")
    if under_way:
        return ShownCheck(check, NOT_DUE)
    if check["kind"] == Kind.CONDITION:
        return ShownCheck(check, Status.UNVERIFIED, "If you can vouch for it, say so in a note. Reports print notes.")
    return ShownCheck(check, Status.UNVERIFIED)
