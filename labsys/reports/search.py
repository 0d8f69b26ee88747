"""Finding reports by a serial number: one that is printed on them, or the one that their sample has now."""

from django.db.models import Q

from labsys.core.listing import containing
from labsys.reports.models import PrintedSerial


def with_serial(spellings: list[str]) -> Q:
    return _printing(Q(serial__in=spellings) | Q(sample__serial__in=spellings))


def with_serial_like(words: str) -> Q:
    return _printing(containing(words, ["serial", "sample__serial"]))


def _printing(condition: Q) -> Q:
    return Q(pk__in=PrintedSerial.objects.filter(condition).values("report"))
