"""Rigs and instruments as people read them."""

from dataclasses import dataclass

from instruments.drivers import all_drivers
from instruments.drivers.can_bms import CanBms, CanSettings
from instruments.drivers.can_signals import FLAGS, USE_TITLES, Signal, Use, by_channel
from instruments.rig import Capabilities
from labsys.rigs.models import Instrument
from procedures.parameters import Declared
from procedures.presentation import format_value

Facts = list[tuple[str, str]]


def ranges_of(instrument: Instrument) -> str:
    settings = instrument.settings
    if "max_current_a" in settings:
        return "{max_voltage_v:g} V, {max_current_a:g} A, {max_power_w:g} W".format_map(settings)
    if "max_temperature_c" in settings:
        return "{min_temperature_c:g} to {max_temperature_c:g} °C".format_map(settings)
    if "signals" in settings:
        return f"{len(settings['signals'])} signal{'s' * (len(settings['signals']) != 1)}"
    return f"probes on {settings['probe_channels']}" if settings.get("probe_channels") else ""


def driver_title(instrument: Instrument) -> str:
    driver = all_drivers().get(instrument.driver)
    return driver.title if driver else instrument.driver and f"{instrument.driver} (not installed)"


def declared_facts(model: type[Declared], values: dict[str, object]) -> Facts:
    abouts = {
        key: model.about(key) for key in model.model_fields if values.get(key) not in (None, "") and key != "signals"
    }
    return [(about.name, f"{_plain(values[key])} {about.unit}".strip()) for key, about in abouts.items()]


@dataclass(frozen=True)
class SignalRows:
    rows: list[dict[str, object]]
    has_stop: bool


def signal_rows(instrument: Instrument) -> SignalRows | None:
    """Those that act on a run come first."""
    signals = by_channel(CanSettings.parse(instrument.settings).signals) if instrument.driver == CanBms.id else {}
    ordered = sorted(signals.items(), key=lambda item: item[1].use is Use.RECORD)
    rows = [{"signal": signal, "channel": channel, **_signal_in_words(signal)} for channel, signal in ordered]
    return SignalRows(rows, any(signal.use in FLAGS for signal in signals.values())) if rows else None


def _signal_in_words(signal: Signal) -> dict[str, str]:
    def either(values: tuple[int, ...]) -> str:
        return " or ".join(map(str, values))

    use, flag = USE_TITLES[signal.use], signal.valid_if
    if signal.use in FLAGS:
        use += f", at {either(signal.raised_at) or 'any value but 0'}"
    elif signal.use is Use.CURRENT:
        use += f", positive in a {'discharge' if signal.positive_discharges else 'charge'}"
    invalid = [
        f"outside {signal.minimum:g} to {signal.maximum:g} {signal.unit}".strip()
        if signal.minimum is not None and signal.maximum is not None and signal.length > 1
        else "",
        f"at {either(signal.invalid_at)}" if signal.invalid_at else "",
        f"unless {flag.name} is {either(flag.values)}" if flag else "",
    ]
    lapse = f"{'Trips' if signal.required else 'Leaves a gap'} after {signal.max_age_s:g} s"
    return {"use": use, "invalid": "; ".join(filter(None, invalid)), "lapse": lapse}


def accuracy_facts(instrument: Instrument) -> Facts:
    facts = []
    for quantity, unit in (("voltage", "V"), ("current", "A")):
        errors = [(getattr(instrument, f"{quantity}_{of}_pct"), of) for of in ("reading", "range")]
        full_scale = getattr(instrument, f"{quantity}_range_{unit.lower()}")
        if text := " + ".join(f"{pct:g} % of {of}" for pct, of in errors if pct):
            facts.append(
                (quantity.capitalize(), f"±({text})" + (f", range {full_scale:g} {unit}" if full_scale else ""))
            )
    if instrument.temperature_error_k:
        facts.append(("Temperature", f"±{instrument.temperature_error_k:g} K"))
    return facts


def capability_facts(can: Capabilities) -> Facts:
    return [
        ("Voltage", f"up to {can.max_voltage_v:g} V"),
        ("Discharge", f"up to {can.max_discharge_current_a:g} A and {can.max_discharge_power_w:g} W"),
        ("Charge", f"up to {can.max_charge_current_a:g} A and {can.max_charge_power_w:g} W"),
        ("Chamber", "{:g} to {:g} °C".format(*can.chamber_range_c) if can.chamber_range_c else "None"),
        ("Temperature probes", str(can.probes or "None")),
        ("Cell voltages", str(can.cell_voltages or "None")),
        ("Management system's stop signal", _plain(can.bms_signal)),
        ("Hardware watchdog", _plain(can.watchdog)),
    ]


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return format_value(value) if isinstance(value, float) else str(value)
