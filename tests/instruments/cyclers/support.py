"""Emulated cyclers on a clock that the test moves."""

from instruments.cyclers import LINKS, Login
from instruments.emulators.base import HOST, lock
from instruments.emulators.cyclers import CYCLERS, CyclerOptions
from instruments.simulator import SimulationOptions
from procedures.ratings import Ratings

MAKES = ["arbin", "maccor", "neware"]
CELL = {"chemistry": "li-ion", "application": "bev", "rated_capacity_ah": 6, "min_voltage_v": 2.8, "max_voltage_v": 4.2}


class Clock:
    def __init__(self):
        self.time_s = 1.8e9

    def __call__(self):
        return self.time_s

    def skip(self, seconds):
        with lock:
            self.time_s += seconds


def emulated(make, clock=None, ratings=CELL, soc_pct=50, **options):
    simulation = SimulationOptions(sim_soc_pct=soc_pct, sim_formed=True)
    timing = {"now_s": clock} if clock else {}
    return CYCLERS[make](Ratings.parse(ratings), CyclerOptions(**options), simulation, **timing)


def link_to(make, cycler, *login):
    return LINKS[make]((HOST, cycler.port), Login(*login))


def channel_name(make, number):
    return f"21-1-{number}" if make == "neware" else str(number)
