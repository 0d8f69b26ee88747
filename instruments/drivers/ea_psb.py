"""EA Elektro-Automatik PSB. It has no modes: one voltage, and a current and a power ceiling for each direction."""

from collections.abc import Sequence

from instruments.drivers.base import WATCHDOG_EXPIRED, Demand, Kind, Measurement
from instruments.drivers.scpi import ScpiPowerStage, named_bits
from instruments.drivers.settings import WatchdogSettings
from instruments.rig import SafetyLimits

_COMMANDS_PER_MESSAGE = 5
_SPACING_S = 0.01
_OUTPUT_ON_BIT = 11
_WATCHDOG_BIT = 7
_ALARMS = {
    0: "over-voltage",
    1: "over-current",
    2: "over-power",
    3: "over-temperature",
    4: "over-voltage detection",
    5: "under-voltage",
    13: "mains failure",
}


class EaPsb(ScpiPowerStage):
    id = "ea-psb"
    title = "EA PSB 9000 / 10000"
    kind = Kind.SUPPLY_AND_LOAD
    default_port = 5025
    settings_model = WatchdogSettings
    settings: WatchdogSettings
    watchdog = True
    models = ("PSB",)
    output = "OUTP"
    locks_panel = True
    regulates_power = True
    regulates_floor = True

    def send(self, commands: Sequence[str]) -> list[str]:
        replies = []
        for start in range(0, len(commands), _COMMANDS_PER_MESSAGE):
            message = ";".join(commands[start : start + _COMMANDS_PER_MESSAGE])
            if "?" not in message:
                self.link.write(message, pause_s=_SPACING_S)
                continue
            reply = self.link.query(message, pause_s=_SPACING_S)
            if reply.count(";") + 1 != message.count("?"):
                raise self.link.rubbish(message, reply)
            replies += [part.strip() for part in reply.split(";")]
        return replies

    def identify(self) -> str:
        identity = super().identify()
        settings = self.settings
        declared = {"V": settings.max_voltage_v, "A": settings.max_current_a, "W": settings.max_power_w}
        questions = ["SYST:NOM:VOLT?", "SYST:NOM:CURR?", "SYST:NOM:POW?"]
        for (unit, value), question, reply in zip(declared.items(), questions, self.send(questions), strict=True):
            if value > (rating := float(self.number(question, reply))):
                raise self.error(f"is rated for {rating:g} {unit}, not the {value:g} {unit} in its settings")
            self.ratings[unit] = rating
        return identity

    def arm(self, trips: SafetyLimits) -> None:
        self.confirmed.clear()
        if (owner := self.send(["SYST:LOCK ON", "SYST:LOCK:OWN?"])[0]) != "REMOTE":
            raise self.error(f"does not allow remote control (it says {owner[:20]}); see its front panel")
        settings = self.settings
        power_trip_w = 1.05 * settings.max_power_w
        self.set(
            {
                "POW:STAG:AFT:REM": False,  # without this the watchdog leaves the output running
                "SYST:CONF:OUTP:REST": False,
                "SYST:ALAR:ACT:PFA": False,
                "SYST:ALAR:ACT:OTEM": False,
                "SYST:CONF:MODE": "UIP",
                # The last user's adjustment limits would refuse our set values, and cannot be moved past them.
                "VOLT:LIM:LOW": 0.0,
                **dict.fromkeys(("CURR", "SINK:CURR", "POW", "SINK:POW", "VOLT"), 0.0),
                "VOLT:LIM:HIGH": settings.max_voltage_v,
                **dict.fromkeys(("CURR:LIM:HIGH", "SINK:CURR:LIM:HIGH"), settings.max_current_a),
                **dict.fromkeys(("POW:LIM:HIGH", "SINK:POW:LIM:HIGH"), settings.max_power_w),
                "VOLT:PROT": trips.max_voltage_v,
                "CURR:PROT": trips.max_charge_current_a,
                "SINK:CURR:PROT": trips.max_discharge_current_a,
                "POW:PROT": power_trip_w,
                "SINK:POW:PROT": power_trip_w,
                "SYST:CONF:UVD": trips.min_voltage_v,  # acts only in a charge; a discharge has its voltage set value
                "SYST:CONF:UVD:ACT": "ALARM",
                "SYST:COMM:MON:TIM": settings.watchdog_s,
                "SYST:COMM:MON:ACT": True,
            }
        )
        self.drain_errors()  # acknowledges the alarms whose cause has gone, such as the last user's lower trip level
        if alarms := named_bits(int(self.ask_number("STAT:QUES:COND?")), _ALARMS):
            raise self.error(f"has an alarm: {', '.join(alarms)}")

    def program(self, demand: Demand) -> None:
        active, idle = ("", "SINK:") if demand.charging else ("SINK:", "")
        power_w = demand.power_w or self.settings.max_power_w
        bounds = {f"{idle}CURR": 0.0, f"{active}POW": power_w, f"{active}CURR": demand.current_a}
        self.set_bounds(bounds, {"VOLT": demand.voltage_v})

    def switch(self, on: bool) -> bool:
        is_on = super().switch(on)
        if is_on and not on:  # out of remote control it ignores the command
            self.send(["SYST:LOCK ON"])
            return super().switch(False)
        return is_on

    def zero_current(self) -> None:
        self.confirmed.clear()
        self.set({"CURR": 0.0, "SINK:CURR": 0.0})

    def measure(self) -> Measurement:
        questions = ["MEAS:VOLT?", "MEAS:CURR?"]
        return Measurement(*map(float, map(self.number, questions, self.send(questions))))

    def sample(self) -> tuple[Measurement, bool]:
        values, status = self.send(["MEAS:ARR?", "STAT:QUES:COND?"])
        numbers = [float(self.number("MEAS:ARR?", part)) for part in values.split(",")]
        if len(numbers) != 3:
            raise self.link.rubbish("MEAS:ARR?", values)
        bits = int(self.number("STAT:QUES:COND?", status))
        # Some series leave the output's bit set while they are overheated.
        return Measurement(*numbers[:2]), bool(bits >> _OUTPUT_ON_BIT & 1) and not named_bits(bits, _ALARMS)

    def alarms(self) -> list[str]:
        alarms = named_bits(int(self.ask_number("STAT:QUES:COND?")), _ALARMS)
        return alarms + named_bits(int(self.ask_number("STAT:OPER:COND?")), {_WATCHDOG_BIT: WATCHDOG_EXPIRED})

    def release(self) -> None:
        self.send(["CURR 0", "SINK:CURR 0", "SYST:CONF:UVD:ACT NONE", "SYST:LOCK OFF", "SYST:LOCK:OWN?"])
