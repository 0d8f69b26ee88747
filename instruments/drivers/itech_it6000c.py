"""ITECH IT6000C. Current priority with a voltage window, or voltage priority with two current limits."""

from instruments.drivers.base import Demand, Kind, Measurement
from instruments.drivers.scpi import TRIP_DELAY_S, ScpiPowerStage, named_bits
from instruments.drivers.settings import WatchdogSettings
from instruments.rig import SafetyLimits

_ALARMS = {
    0: "over-voltage",
    1: "over-current in charge",
    2: "over-current in discharge",
    3: "over-power in charge",
    4: "over-power in discharge",
    5: "under-voltage",
    6: "over-temperature",
    8: "sense leads",
    10: "reversed polarity",
}


def _priority_for(demand: Demand) -> str:
    # The window's upper limit serves for constant-voltage charging too, so CC-CV needs no break in the current.
    return "VOLT" if demand.holds_voltage and not demand.charging else "CURR"


class ItechIt6000c(ScpiPowerStage):
    id = "itech-it6000c"
    title = "ITECH IT6000C"
    kind = Kind.SUPPLY_AND_LOAD
    default_port = 30000
    settings_model = WatchdogSettings
    settings: WatchdogSettings
    watchdog = False  # programmed all the same, but what it does on expiry is not confirmed
    models = ("IT6", "IT-M3")
    output = "OUTP"
    locks_panel = True
    highest_trip = 1.01

    def regulates_voltage(self, demand: Demand) -> bool:
        return demand.charging or demand.holds_voltage or self.regulates_floor

    def needs_break(self, demand: Demand) -> bool:
        return self.confirmed.get("FUNC") != _priority_for(demand)

    def arm(self, trips: SafetyLimits) -> None:
        self.confirmed.clear()
        self.send(["SYST:REM"])
        self.set({"FUNC:MODE": "FIXED", "SINK:RES:STAT": False, "OUTP:DEL:RISE": 0.0, "OUTP:DEL:FALL": 0.0})
        self._prefer("CURR")
        self.set({"CURR": 0.0, "VOLT:LIM": min(trips.max_voltage_v, self.settings.max_voltage_v)})
        # Some units take only a fraction of a volt as the lower limit.
        self.regulates_floor = not self.try_set({"VOLT:LIM:NEG": trips.min_voltage_v})
        levels = {
            "VOLT:PROT": trips.max_voltage_v,
            "CURR:PROT": max(trips.max_charge_current_a, trips.max_discharge_current_a),
            "POW:PROT": self.highest_trip * self.settings.max_power_w,
            "VOLT:UND:PROT": trips.min_voltage_v,
        }
        # Unless told otherwise, each trip waits a minute, and the under-voltage trip another after switching on.
        for trip, level in levels.items():
            self.set({trip: level, f"{trip}:DEL": TRIP_DELAY_S, f"{trip}:STAT": True})
        self.set({"VOLT:UND:PROT:WARM": 0.0, "CURR:UND:PROT:STAT": False})
        self.set({"OUTP:PROT:WDOG:DEL": self.settings.watchdog_s, "OUTP:PROT:WDOG:STAT": True})
        self.send(["OUTP:PROT:CLE"])
        self.drain_errors()
        self._window_v = trips.min_voltage_v, min(trips.max_voltage_v, self.settings.max_voltage_v)
        if alarms := self.alarms():
            raise self.error(f"has an alarm: {', '.join(alarms)}")

    def program(self, demand: Demand) -> None:
        charge_a, discharge_a = (demand.current_a, 0.0) if demand.charging else (0.0, -demand.current_a)
        self._prefer(_priority_for(demand))
        if self.confirmed["FUNC"] == "VOLT":
            self.set_bounds({"CURR:LIM": 0.0, "CURR:LIM:NEG": discharge_a}, {"VOLT": demand.voltage_v})
            return
        floor_v, ceiling_v = self._window_v
        window = {"VOLT:LIM": demand.voltage_v if demand.charging else ceiling_v}
        if self.regulates_floor:
            window["VOLT:LIM:NEG"] = floor_v if demand.charging else demand.voltage_v
        self.set_bounds({"CURR": charge_a + discharge_a}, window)

    def _prefer(self, priority: str) -> None:
        """A change of priority overwrites the limits, so it needs the output off and everything sent anew."""
        if self.confirmed.get("FUNC") == priority:
            return
        self.confirmed.clear()
        self.set({"FUNC": priority, "POW:LIM": self.settings.max_power_w, "POW:LIM:NEG": -self.settings.max_power_w})

    def switch(self, on: bool) -> bool:
        is_on = super().switch(on)
        if is_on and not on:
            self.send(["SYST:REM"])
            return super().switch(False)
        return is_on

    def zero_current(self) -> None:
        self.confirmed.clear()
        holds_voltage = self.ask("FUNC?").upper().startswith("VOLT")
        self.set({"CURR:LIM": 0.0, "CURR:LIM:NEG": 0.0} if holds_voltage else {"CURR": 0.0})

    def measure(self) -> Measurement:
        return Measurement(self.ask_number("MEAS:VOLT?"), self.ask_number("MEAS:CURR?"))

    def alarms(self) -> list[str]:
        return named_bits(int(self.ask_number("STAT:QUES:COND?")), _ALARMS)

    def release(self) -> None:
        # With either left on, the output would latch off under the hands of whoever uses the panel next.
        self.send(["OUTP:PROT:WDOG:STAT OFF", "VOLT:UND:PROT:STAT OFF", "SYST:LOC", "OUTP?"])
