"""Proposes a recording's sample from the serial numbers in its file's name and header."""

import re
from dataclasses import dataclass

from django.db.models.functions import Lower

from labsys.recordings.models import Recording
from labsys.samples.models import Sample

_SHORTEST = 3
_MOST_WORDS = 6  # of one serial number
_MOST_CANDIDATES = 900
_NAMED = re.compile(
    r"(?:serial[ _]?(?:number|no\.?)?|seriennummer|barcode|(?:cell|sample|battery|item)[ _]?id)"
    r"[ \t]*[:=,;\t][ \t,\"]*([a-z0-9][\w./-]{2,99})(?![\w/ ]*:)",
    re.IGNORECASE,
)
_MARKED = re.compile(r"(?<![a-z0-9])(S/?N[-_ ]?\d[a-z0-9]+(?:-\d+)*)", re.IGNORECASE)


@dataclass(frozen=True)
class Proposal:
    serial: str
    where: str  # "name" or "header"
    sample: Sample | None = None  # if it is registered


def propose_sample(recording: Recording) -> Proposal | None:
    """Prefer a registered sample, the longest serial number, and the name over the header."""
    file = recording.stored_file
    texts = {"name": (file and file.collected_as) or recording.name, "header": file.about if file else ""}
    for where, text in texts.items():
        known = Sample.objects.annotate(lower=Lower("serial")).filter(lower__in=_candidates(text, where == "name"))
        if sample := max(known.select_related("battery_type"), key=lambda s: (len(s.serial), s.pk), default=None):
            return Proposal(sample.serial, where, sample)
    for pattern in (_NAMED, _MARKED):
        for where, text in texts.items():
            if serial := next((found for found in pattern.findall(text) if re.search(r"\d", found)), None):
                return Proposal(serial[:100], where)
    return None


def _candidates(text: str, any_number: bool) -> list[str]:
    """Every run of a few whole words. A header is full of numbers, so there a short one counts only if it is named."""
    found = [match[1].lower() for match in _NAMED.finditer(text)]
    for line in text.lower().splitlines():
        words = list(re.finditer(r"[^\W_]+", line))
        for index, first in enumerate(words):
            runs = (line[first.start() : last.end()] for last in words[index : index + _MOST_WORDS])
            found += [
                run for run in runs if re.search(r"\d", run) and (any_number or not run.isdigit() or len(run) > 5)
            ]
    plain = (run for run in found if len(run) >= _SHORTEST and not re.search(r"[,;\t:]", run))
    return list(dict.fromkeys(plain))[:_MOST_CANDIDATES]
