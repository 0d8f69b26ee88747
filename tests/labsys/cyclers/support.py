"""A worker's follower, stepped by the test, and the files that an emulated cycler would export."""

from contextlib import contextmanager

from instruments.emulators.base import HOST
from labsys.cyclers.follower import Follower
from labsys.cyclers.models import Cycler
from labsys.cyclers.use_cases import save_cycler
from tests.instruments.cyclers.support import Clock, emulated
from tests.support import factories


class Followed:
    def __init__(self, make, emulator, clock, **fields):
        self.emulator, self.clock = emulator, clock
        fields = {"name": make.title(), "make": make, "address": HOST, "port": emulator.port, **fields}
        self.cycler = save_cycler(factories.user("administrator"), Cycler(), **fields)
        self.follower = Follower("local", "first", clock)
        self.step()

    def poll(self, after_s=0):
        self.clock.skip(after_s)
        for reader in self.follower.readers.values():
            reader.poll()

    def step(self, after_s=0):
        """Pass commands on, read, and store."""
        self.follower.step(lambda reader: None)
        self.poll(after_s)
        self.follower.step(lambda reader: None)

    def recording(self):
        return self.cycler.tests.latest("pk").recording


@contextmanager
def followed(make, fields=None, **options):
    with emulated(make, clock := Clock(), **options) as emulator:
        made = Followed(make, emulator, clock, **fields or {})
        try:
            yield made
        finally:
            made.follower.finish()


def exported(make, emulator, index=0):
    """The channel's own log, with the headings, units and signs of that make's export."""
    channel = emulator.channel(index)
    headings, line = _LAYOUTS[make]
    log = channel.logs[channel.test_id]
    return "\n".join(
        [headings, *(line(n, row, emulator.stamp(row.clock_s)) for n, row in enumerate(log, 1)), ""]
    ).encode()


def _clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:06.3f}"


_LAYOUTS = {
    "arbin": (
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
        "Aux_Temperature_1(C)",
        lambda n, r, at: (
            f"{n},{r.test_time_s},{at},{r.step_time_s},{r.step},{r.cycle},{r.current_a:.6f},"
            f"{r.voltage_v:.6f},{r.temperature_c:.2f}"
        ),
    ),
    "maccor": (
        "Rec#\tCyc#\tStep\tTest (Sec)\tStep (Sec)\tAmp-hr\tAmps\tVolts\tState\tDPt Time\tAux #1",
        lambda n, r, at: (
            f"{n}\t{r.cycle - 1}\t{r.step}\t{r.test_time_s}\t{r.step_time_s}\t{r.step_ah:.6f}\t"
            f"{abs(r.current_a):.6f}\t{r.voltage_v:.6f}\t{'C' if r.current_a > 0 else 'D' if r.current_a else 'R'}\t"
            f"{at:%m/%d/%Y %H:%M:%S}\t{r.temperature_c:.2f}"
        ),
    ),
    "neware": (
        "DataPoint,Cycle Index,Step Index,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date",
        lambda n, r, at: (
            f"{n},{r.cycle},{r.step},{_clock(r.step_time_s)},{_clock(r.test_time_s)},{r.current_a:.6f},"
            f"{r.voltage_v:.6f},{r.step_ah:.6f},{at}"
        ),
    ),
}
