"""Whether a rig and its instruments may be used for a test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil

from django.utils import timezone

from instruments.drivers import Kind, get_driver
from instruments.preflight import Preflight
from instruments.rig import Capabilities
from labsys.core.findings import Finding, Weight
from labsys.rigs.models import ConnectionTest, Instrument, Rig
from labsys.rigs.wiring import sharing_rigs
from procedures.errors import InputError
from procedures.procedure import Standard

_OVER_RANGE = 1.02  # a source that works at its full scale reads a little over it


@dataclass(frozen=True)
class Levels:
    """What instruments have to measure in a test. A zero means that they need not."""

    min_voltage_v: float = 0.0
    max_voltage_v: float = 0.0
    current_a: float = 0.0
    temperature: bool = False


def rig_findings(rig: Rig, standard: Standard, demands: Preflight, first_day: date, last_day: date) -> list[Finding]:
    refusals = []
    if not rig.in_service:
        refusals.append(f"{rig} is out of service.")
    if rig.blocked_reason:
        refusals.append(f"{rig} is blocked: {rig.blocked_reason}")
    try:
        capabilities = rig.capabilities()
    except InputError as error:
        return [Finding(Weight.BLOCKS, f"{rig} is not set up: {error}")]
    findings = [Finding(Weight.NEEDS_DEVIATION, text) for text in demands.cautions]
    if capabilities:
        refusals += [*demands.shortfalls(capabilities), *_hardware_refusals(rig, capabilities)]
        instruments = [instrument for instrument in rig.instruments.all() if not instrument.is_monitor]
        findings += instrument_findings(instruments, standard, first_day, last_day)
        for instrument in instruments:
            findings += _accuracy_in_rig(instrument, standard, demands)
        findings += _probe_findings(rig, capabilities.probes, standard, demands)
    else:
        refusals += demands.excesses
    return [Finding(Weight.BLOCKS, text) for text in refusals] + findings


def instrument_findings(
    instruments: Sequence[Instrument], standard: Standard, first_day: date, last_day: date
) -> list[Finding]:
    """Their calibration over those days. One certificate may follow another."""
    return [finding for instrument in instruments for finding in _calibration(instrument, first_day, last_day)]


def accuracy_findings(instruments: Sequence[Instrument], standard: Standard, levels: Levels) -> list[Finding]:
    """Between them they must state an accuracy for each quantity, and none that could have read it may be coarse."""
    texts, asked = [], standard.accuracy
    names, source = ", ".join(map(str, instruments)), f"{standard.name}, {asked.clause}"
    for quantity, unit, low, high, allowed_pct in (
        ("voltage", "V", levels.min_voltage_v or levels.max_voltage_v, levels.max_voltage_v, asked.voltage_pct),
        ("current", "A", levels.current_a, levels.current_a, asked.current_pct),
    ):
        if low <= 0:
            continue
        errors_pct = {i: pct for i in instruments if (pct := _error_pct(i, quantity, unit, low, high)) is not None}
        if not errors_pct:
            texts.append(f"The {quantity} accuracy of {names} at {high:.3g} {unit} is not known.")
        texts += [
            f"{instrument} may be off by {pct:.3g} % at {low:.3g} {unit}; {source} allows {allowed_pct:g} %."
            for instrument, pct in errors_pct.items()
            if pct > allowed_pct * (1 + 1e-9)
        ]
    if levels.temperature:
        errors_k = {i: i.temperature_error_k for i in instruments if i.temperature_error_k}
        if not errors_k:
            texts.append(f"The temperature accuracy of {names} is not known.")
        texts += [
            f"{instrument} may be off by {error_k:g} K; {source} allows {asked.temperature_k:g} K."
            for instrument, error_k in errors_k.items()
            if error_k > asked.temperature_k
        ]
    return [Finding(Weight.NEEDS_DEVIATION, text) for text in texts]


def _error_pct(instrument: Instrument, quantity: str, unit: str, low: float, high: float) -> float | None:
    """Of the lowest reading. None if the instrument states no error, or cannot read the highest."""
    reading_pct, range_pct = (getattr(instrument, f"{quantity}_{of}_pct") or 0.0 for of in ("reading", "range"))
    full_scale = getattr(instrument, f"{quantity}_range_{unit.lower()}") or 0.0
    if not (reading_pct or range_pct) or ((full_scale or range_pct) and high > full_scale * _OVER_RANGE):
        return None
    return reading_pct + range_pct * full_scale / low


def _accuracy_in_rig(instrument: Instrument, standard: Standard, demands: Preflight) -> list[Finding]:
    """A rig's readings come from its own stages and scanner, so each must be good enough by itself."""
    kind = get_driver(instrument.driver).kind if instrument.driver else None
    if kind is Kind.SUPPLY:
        levels = Levels(demands.max_voltage_v, demands.max_voltage_v, demands.max_charge_current_a)
    elif kind in (Kind.LOAD, Kind.SUPPLY_AND_LOAD):
        levels = Levels(demands.min_voltage_v, demands.max_voltage_v, demands.max_discharge_current_a)
    else:
        scanned = any(instrument.settings.get(key) for key in ("probe_channels", "ambient_channel"))
        levels = Levels(temperature=scanned or bool(instrument.temperature_error_k))
    return accuracy_findings([instrument], standard, levels)


def _calibration(instrument: Instrument, first_day: date, last_day: date) -> Iterator[Finding]:
    calibration = instrument.calibration_on(first_day)
    if calibration is None:
        yield Finding(Weight.NEEDS_DEVIATION, f"{instrument} has no valid calibration.")
        return
    until = calibration.due_on
    if until < first_day:
        yield Finding(Weight.NEEDS_DEVIATION, f"{instrument} has no valid calibration: the last ran out on {until}.")
        return
    for later in sorted(instrument.calibrations.all(), key=lambda c: c.calibrated_on):
        if later.calibrated_on - timedelta(days=1) <= until:
            until = max(until, later.due_on)
    if until < min(last_day, timezone.localdate()):
        yield Finding(Weight.NEEDS_DEVIATION, f"The calibration of {instrument} ran out during the test, on {until}.")
    elif until < last_day:
        yield Finding(Weight.WARNS, f"The calibration of {instrument} runs out on {until}, before the run may end.")


def _hardware_refusals(rig: Rig, capabilities: Capabilities) -> Iterator[str]:
    if not capabilities.watchdog and not rig.cutoff_statement:
        yield f"{rig} has no hardware watchdog: an administrator must state that it has an external cut-off."
    for test in ConnectionTest.objects.filter(rig__in=sharing_rigs(rig), started_at__isnull=False, ended_at=None):
        if test.is_pending:
            yield f"The connection of {test.rig} is being tested. Try again in a moment."


def _probe_findings(rig: Rig, probes: int, standard: Standard, demands: Preflight) -> Iterator[Finding]:
    pilots = standard.pilot_cells
    needed = ceil(demands.min_voltage_v / pilots.max_final_cell_v / pilots.one_in - 0.02) if pilots else 1
    if not probes:
        yield Finding(
            Weight.WARNS,
            f"{rig} has no temperature probe: nothing stops the test if the battery overheats, "
            "and the temperature conditions will stay unverified.",
        )
    elif pilots and probes < needed:
        wanted = f"a probe on one cell in {pilots.one_in}, here at least {needed}"
        yield Finding(Weight.WARNS, f"{standard.name} wants {wanted}; {rig} has {probes}.")
