"""One tile for each rig."""

from collections.abc import Sequence
from dataclasses import dataclass

from labsys.board.attention import ANSWER, Need
from labsys.rigs.models import Rig
from labsys.runs.models import Run, RunState
from labsys.runs.progress import Progress, progress_of

_TONES = ("bad", "warn")
MOST_CHANNEL_TILES = 8  # with more, only the channels that need a person have a tile beside their cycler's grid


@dataclass(frozen=True)
class Tile:
    rig: Rig
    need: Need | None
    run: Run | None = None
    state: RunState | None = None
    progress: Progress | None = None
    asks: bool = False

    @property
    def status(self) -> str:
        if self.run is None:
            return "blocked" if self.rig.blocked_reason else "free"
        return "waiting" if self.asks and self.run.status == "running" else self.run.status

    @property
    def curve(self) -> str:
        return trace_points(self.state.voltage_trace if self.state else [])


def trace_points(trace: Sequence[float]) -> str:
    """The voltage as SVG points in a box of 1000 by 100."""
    if len(trace) < 2:
        return ""
    low_v = min(trace)
    scale = 90 / max(max(trace) - low_v, 0.02 * abs(low_v), 1e-3)  # noise alone stays flat
    return " ".join(f"{n * 1000 // (len(trace) - 1)},{int(95 - (v - low_v) * scale)}" for n, v in enumerate(trace))


def tiles(rigs: Sequence[Rig], active: Sequence[Run], needs: Sequence[Need]) -> list[Tile]:
    """Rigs that need a person come first, then busy ones; otherwise by name."""
    runs = {run.rig_id: run for run in active}
    worst = {need.rig_id: need for need in reversed(needs) if need.tone in _TONES}
    asking = {need.rig_id for need in needs if need.action == ANSWER}
    made = []
    for rig in rigs:
        if run := runs.get(rig.pk):
            made.append(Tile(rig, worst.get(rig.pk), run, run.state, progress_of(run, run.state), rig.pk in asking))
        elif rig.in_service or rig.blocked_reason:
            made.append(Tile(rig, worst.get(rig.pk)))
    return sorted(made, key=lambda tile: (_TONES.index(tile.need.tone) if tile.need else len(_TONES), not tile.run))


def without_channels(made: Sequence[Tile], rig_ids: set[int]) -> list[Tile]:
    """Leave out the rigs that a cycler's grid shows, unless they need a person, or are among a few busy ones."""
    few = sum(tile.rig.pk in rig_ids for tile in made if tile.run) <= MOST_CHANNEL_TILES
    return [tile for tile in made if tile.rig.pk not in rig_ids or tile.need or (tile.run and few)]
