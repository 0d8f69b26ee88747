"""Cyclers and their channels as people read them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet

from instruments.cyclers import State
from labsys.core.run_status import ACTIVE
from labsys.cyclers.channel_rigs import channel_rigs
from labsys.cyclers.models import Cycler
from labsys.rigs.models import Rig
from labsys.runs.models import Run

# The colour of each state, and a sign for those who cannot tell colours apart.
_LOOKS = {
    State.FAULT: ("bad", "✕"),
    State.OFFLINE: ("warn", "?"),
    State.PAUSED: ("warn", "‖"),
    State.RUNNING: ("busy", "–"),
    State.DRIVEN: ("busy", "R"),
    State.FINISHED: ("good", "✓"),
    State.FREE: ("plain", ""),
}


@dataclass(frozen=True)
class ShownChannel:
    name: str
    values: dict[str, Any]  # as `CyclerState` stores them
    rig: Rig | None
    run: Run | None  # that rig's, if it has one

    @property
    def state(self) -> State:
        return State.DRIVEN if self.run else State(self.values["state"])

    @property
    def word(self) -> str:
        return "driven as a rig" if self.state is State.DRIVEN else self.state.value

    @property
    def tone(self) -> str:
        return _LOOKS[self.state][0]

    @property
    def sign(self) -> str:
        if self.state is State.RUNNING and (current_a := self.values.get("current_a")):
            return "▲" if current_a > 0 else "▼"
        return _LOOKS[self.state][1]

    @property
    def summary(self) -> str:
        voltage = f"{self.values['voltage_v']:.3f} V" if "voltage_v" in self.values else ""
        name = self.run.sample.serial if self.run else "" if self.state is State.FREE else self.values["test_name"]
        return f"Channel {self.name}: " + ", ".join(filter(None, [self.word, name, voltage]))


@dataclass(frozen=True)
class ShownCycler:
    cycler: Cycler
    trouble: str
    channels: list[ShownChannel]

    @property
    def counts(self) -> list[tuple[str, int, str]]:
        """Each state that occurs: its colour, how many channels have it, and its word. The worst come first."""
        found = Counter(channel.state for channel in self.channels)
        return [(tone, found[state], state.value) for state, (tone, _) in _LOOKS.items() if found[state]]

    @property
    def faults(self) -> list[ShownChannel]:
        return [channel for channel in self.channels if channel.state is State.FAULT]


def shown_cyclers(cyclers: QuerySet[Cycler]) -> list[ShownCycler]:
    made = []
    for cycler in cyclers.select_related("state").defer("username", "password"):
        rigs = channel_rigs(cycler)
        active = Run.objects.filter(rig__in=rigs.values(), status__in=ACTIVE).select_related("sample")
        runs = {run.rig_id: run for run in active.only("rig", "status", "sample__serial")}
        channels = [
            ShownChannel(
                values["channel"], values, rig := rigs.get(values["channel"]), runs.get(rig.pk) if rig else None
            )
            for values in cycler.state.channels
        ]
        made.append(ShownCycler(cycler, cycler.state.trouble, channels))
    return made
