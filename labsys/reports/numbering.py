"""Report numbers. None is given out twice, even by a lab that was restored from a backup."""

import re
from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from django.utils import timezone

from labsys.audit.models import record
from labsys.core.models import Lab
from labsys.core.use_cases import Conflict
from labsys.reports.models import OPEN, LostNumber, NumberHold, Report
from procedures.errors import InputError

HELD = (
    "The lab was restored from a backup, so no report can be approved until an administrator has stated the last "
    "report number that was given out."
)


def next_number() -> str:
    """Return the next report number: the year and a count within it. Call it inside `serialised()`."""
    year = _this_year()
    return f"{year}-{_highest_count(year) + 1:04}"


def next_revision(replaced: Report) -> int:
    return max([replaced.revision, *(lost.revision for lost in lost_revisions_after(replaced))]) + 1


def lost_revisions_after(report: Report) -> list[LostNumber]:
    return list(LostNumber.objects.filter(number=report.number, revision__gt=report.revision).order_by("revision"))


def last_known_number() -> str:
    numbers = _numbers("")
    return max(numbers, key=lambda number: tuple(map(int, number.split("-"))), default="")


def require_no_hold() -> None:
    if NumberHold.objects.exists():
        raise Conflict(HELD)


def hold_numbers(backup_made_at: datetime) -> None:
    """Stop approvals, and take back those under way, which the original lab may have finished."""
    NumberHold.objects.get_or_create(defaults={"backup_made_at": backup_made_at})
    for report in Report.objects.filter(status__in=OPEN).exclude(number=""):
        if report.replaces_id is None:
            LostNumber.objects.create(number=report.number)
            report.number = ""
        elif report.approved_at:
            LostNumber.objects.create(number=report.number, revision=report.revision)
        report.approved_by = report.approved_at = None
        report.save()


def release_hold(references: Iterable[str]) -> None:
    """Note what was given out after the backup, and let approvals go on. Call it inside `serialised()`.

    `references` are the last number of each year, and each revision; or "none". A bare count is of this year.
    """
    given = [text.strip() for text in references if text.strip()]
    if not given:
        raise InputError("Give the last report number, or the word none.", field="references")
    lost = [_parsed(text) for text in given if text.lower() not in ("none", "0")]
    for each in lost:
        year, count = map(int, each.number.split("-"))
        if each.revision == 1 and count < (known := _highest_count(year)):
            text = f"{each} cannot be the last number of {year}: this lab knows {year}-{known:04}."
            raise InputError(text, field="references")
    LostNumber.objects.bulk_create(lost)
    NumberHold.objects.all().delete()
    record(Lab.get(), "stated the last report numbers", {"numbers": [None, [str(each) for each in lost]]})


def _parsed(reference: str) -> LostNumber:
    found = re.fullmatch(r"(?:(2\d{3})-)?0*([1-9]\d{0,6})(?:-R([1-9]\d{0,3}))?", reference, re.ASCII | re.IGNORECASE)
    if not found or int(found[1] or 0) > _this_year():
        example = f"{_this_year()}-0015"
        raise InputError(
            f"“{reference[:40]}” is not a report number such as {example} or {example}-R2.", field="references"
        )
    return LostNumber(number=f"{found[1] or _this_year()}-{int(found[2]):04}", revision=int(found[3] or 1))


def _highest_count(year: int) -> int:
    return max((int(number.partition("-")[2]) for number in _numbers(f"{year}-")), default=0)


def _numbers(start: str) -> list[str]:
    tables = (Report.objects.exclude(number=""), LostNumber.objects.all())
    return [
        number for rows in tables for number in rows.filter(number__startswith=start).values_list("number", flat=True)
    ]


def _this_year() -> int:
    return timezone.localdate(timezone=ZoneInfo(Lab.get().time_zone)).year
