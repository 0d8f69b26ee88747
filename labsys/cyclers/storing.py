"""Stores what was read from a channel as a recording."""

from dataclasses import asdict
from datetime import UTC, datetime, timedelta

from django.db.models import F, Q
from django.utils import timezone

from instruments.cyclers.following import Piece, Position
from labsys.cyclers.models import Cycler, FollowedTest
from labsys.recordings import analyses
from labsys.recordings.growth import append_samples
from labsys.recordings.models import Recording, StoredAnalysis
from labsys.runs.models import RunStatus
from labsys.series.models import Series
from procedures.presentation import format_duration

_MOST_LISTED_HOLES = 10
_ANALYSES_AT_ONCE = 3


def store_piece(cycler: Cycler, piece: Piece) -> None:
    """Call it in a transaction. A piece that is stored already is left out."""
    position = piece.position
    test = FollowedTest.objects.filter(uid=position.uid).first() or _new_test(cycler, piece)
    before = Position(**test.position)
    if before.rows + len(piece.rows) != position.rows:
        return
    FollowedTest.objects.filter(pk=test.pk).update(position=asdict(position))
    if test.recording_id is None:
        return
    recording = Recording(pk=test.recording_id)  # `append_samples` loads it
    # Analysing hundreds of growing recordings would take the compute worker over; see `request_checks`.
    append_samples(recording, piece.samples(), analyse=False)
    if hole_warnings(before) != (warnings := hole_warnings(position)):
        stored = Recording.objects.filter(pk=test.recording_id)
        Series.objects.filter(pk__in=stored.values("series")).update(warnings=warnings)
    if before.ending != position.ending or before.missed_end != position.missed_end:
        Recording.objects.filter(pk=test.recording_id).update(updated_at=timezone.now())


def hole_warnings(position: Position) -> list[str]:
    """Say what was not seen. As warnings of the recording, these reach the verdict's notes and the report."""
    found = [
        f"There are no readings for {format_duration(to_s - from_s)}, from {from_s:.0f} to {to_s:.0f} s of test time."
        for from_s, to_s in position.holes_s[:_MOST_LISTED_HOLES]
    ]
    if more := position.holes_s[_MOST_LISTED_HOLES:]:
        found.append(f"Later holes add up to {format_duration(sum(to_s - from_s for from_s, to_s in more))}.")
    if position.missed_end:
        found.append(f"labsys did not see this test end. Its last reading is at {position.time_s:.0f} s of test time.")
    return found


def request_checks(cycler_ids: list[int]) -> None:
    """Have the stalest few of the recordings that are tied to a run checked again.

    The others are analysed when somebody looks at them.
    """
    tied = Recording.objects.filter(followed_test__cycler__in=cycler_ids, run__status=RunStatus.PLANNED)
    stored = StoredAnalysis.objects.filter(series__in=tied.values("series"), due_at=None)
    rows = dict(tied.values_list("series", "rows"))
    rested = stored.filter(Q(rest_until=None) | Q(rest_until__lt=timezone.now() + timedelta(seconds=5)))
    by_age = rested.order_by(F("rest_until").asc(nulls_first=True)).values_list("series", "rows")
    for series_id in [series_id for series_id, seen in by_age if seen != rows.get(series_id)][:_ANALYSES_AT_ONCE]:
        analyses.request(Series(pk=series_id))


def _new_test(cycler: Cycler, piece: Piece) -> FollowedTest:
    at = piece.position
    started = cycler.commands.filter(channel=piece.channel, test=at.name, taken=True).exclude(schedule="").last()
    recording = Recording.objects.create(
        name=(at.name or f"Test {at.test}".strip())[:255],
        source=f"{cycler}, channel {piece.channel}",
        created_by_id=started.asked_by_id if started else cycler.added_by_id,
        started_at=datetime.fromtimestamp(at.began_s, UTC),
    )
    cycler.tests.filter(channel=piece.channel, is_latest=True).update(is_latest=False)
    empty = asdict(Position(at.uid, "", "", "", at.began_s))
    return cycler.tests.create(channel=piece.channel, uid=at.uid, position=empty, recording=recording)
