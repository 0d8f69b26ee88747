"""One tile for each recording that is growing on another cycler, or is tied to a planned run."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.db.models import Q
from django.utils import timezone

from labsys.board.tiles import MOST_CHANNEL_TILES, trace_points
from labsys.recordings.models import Recording
from labsys.runs.models import RunStatus

SHOWN_FOR = timedelta(hours=12)  # after it last grew, so that a stop in the night is seen in the morning


@dataclass(frozen=True)
class RecordingTile:
    recording: Recording

    @property
    def _preview(self) -> dict[str, Any]:
        return self.recording.preview if self.recording.is_followed else {}

    @property
    def _violated(self) -> list[dict[str, Any]]:
        return [check for check in self._preview.get("checks", []) if check["status"] == "violated"]

    @property
    def tone(self) -> str:
        return "warn" if self._violated or self.recording.error else ""

    @property
    def text(self) -> str:
        faults = [f"Clause {check['clause']} is violated: {check['text']}" for check in self._violated]
        return self.recording.error or next(iter(faults), self.recording.source)

    @property
    def life(self) -> dict[str, Any] | None:
        return self._preview.get("life")

    @property
    def curve(self) -> str:
        return trace_points(self.recording.latest.get("voltage_trace", []))


def recording_tiles() -> list[RecordingTile]:
    """Those with a fault come first, then those that grow; otherwise by source and name."""
    recent = Q(grown_at__gte=timezone.now() - SHOWN_FOR) & (Q(run=None) | Q(run__status=RunStatus.CANCELLED))
    overwritten = Q(file__collected_as="") & ~Q(run__status=RunStatus.PLANNED)
    shown = Recording.objects.filter(recent | Q(run__status=RunStatus.PLANNED), grown_at__isnull=False)
    shown = shown.exclude(overwritten).select_related("file", "run__sample").defer("file__about", "file__columns")
    shown = shown.order_by("source", "name")
    made = [RecordingTile(recording) for recording in shown.filter(followed_test=None)]
    # A cycler's grid shows its channels, so only those that are checked as a run can have a tile.
    checked = [RecordingTile(each) for each in shown.filter(followed_test__isnull=False, run__status=RunStatus.PLANNED)]
    made += [tile for tile in checked if tile.tone or len(checked) <= MOST_CHANNEL_TILES]
    return sorted(made, key=lambda tile: (not tile.tone, not tile.recording.is_live))
