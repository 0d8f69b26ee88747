"""Which rigs may name the same device. A device is known by its address, since one can be entered twice."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from instruments.drivers import Chamber, Driver, Monitor, PowerStage, Scanner
from instruments.drivers.settings import is_visa_resource
from instruments.hardware.setups import make_driver
from labsys.core.use_cases import Conflict
from labsys.rigs.models import Instrument, Rig
from procedures.errors import InputError

_LOOPBACK = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class _Wired:
    rig: Rig
    instrument: Instrument
    driver: Driver

    @property
    def device(self) -> tuple[str, str, int]:
        """A cable or a loopback address leads to another device on each bench computer."""
        address, port = self.driver.endpoint
        if address in _LOOPBACK:
            return self.rig.bench, _LOOPBACK[0], port
        if is_visa_resource(address):
            return "" if address.startswith("TCPIP") else self.rig.bench, address, 0
        return "", address, port

    def is_device_of(self, other: "_Wired") -> bool:
        """Two channels of one cycler have one address, but are two devices."""
        if isinstance(self.driver, Monitor) and isinstance(other.driver, Monitor):
            return self.device == other.device and self.driver.bus == other.driver.bus
        channels = [each.channel if isinstance(each, PowerStage) else 0 for each in (self.driver, other.driver)]
        return self.device == other.device and (channels[0] == channels[1] or 0 in channels)


def check_wiring(rig: Rig) -> None:
    """Raise `InputError` unless its instruments make a rig, and share with other rigs only what can be shared."""
    rig.capabilities()
    for mine, theirs in _shared(rig):
        if fault := _sharing_fault(mine, theirs):
            raise InputError(fault)


def sharing_rigs(rig: Rig) -> list[Rig]:
    """The rig itself, and those with which it has a device in common."""
    return list(dict.fromkeys([rig, *(theirs.rig for _, theirs in _shared(rig))]))


def require_idle(rigs: Iterable[Rig], refused: str) -> None:
    if run := next(filter(None, (rig.active_run for rig in rigs)), None):
        raise Conflict(f"{refused} while {run} is using {run.rig}.")


def _shared(rig: Rig) -> list[tuple[_Wired, _Wired]]:
    others = Rig.objects.exclude(pk=rig.pk).filter(simulated=False).prefetch_related("instruments")
    pairs = product(_wired([rig]), _wired(list(others)))
    return [(a, b) for a, b in pairs if a.instrument == b.instrument or a.is_device_of(b)]


def _wired(rigs: Sequence[Rig]) -> list[_Wired]:
    found = []
    for rig in rigs:
        for instrument in rig.instruments.all():
            try:
                found.append(_Wired(rig, instrument, make_driver(instrument.setup)))
            except InputError:
                continue  # no driver, or a plug-in that has gone: nothing can reach it
    return found


def _sharing_fault(mine: _Wired, theirs: _Wired) -> str:
    same_entry = mine.instrument == theirs.instrument
    fact = f"{mine.instrument} " + ("is" if same_entry else f"has the address of {theirs.instrument}, which is")
    fact += f" part of {theirs.rig}."
    if isinstance(mine.driver, PowerStage | Monitor) or type(mine.driver) is not type(theirs.driver):
        return f"{fact} Two rigs can share only a chamber or a scanner."
    if mine.rig.bench != theirs.rig.bench:
        return f"{fact} Rigs that share an instrument must be on one bench computer ({theirs.rig.bench})."
    if isinstance(mine.driver, Chamber) and not same_entry:
        return f"{fact} Give both rigs {theirs.instrument}, so that their runs agree on its temperature."
    if isinstance(mine.driver, Scanner) and isinstance(theirs.driver, Scanner):
        a, b = mine.driver.settings, theirs.driver.settings
        twice = a.sensors().keys() & b.sensors().keys()
        if a.ambient_channel == b.ambient_channel and a.thermocouple == b.thermocouple:
            twice -= {a.ambient_channel}
        if twice:
            return (
                f"{fact} Both rigs would read channel {min(twice)}. "
                "Enter a shared scanner once for each rig, with that rig's own channels."
            )
    return ""
