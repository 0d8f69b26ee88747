"""6.3: the energy that the battery management system lets out."""

from collections.abc import Mapping
from typing import Any

from procedures.analysis.conditions import is_first_load, not_given_up, starts_full
from procedures.analysis.evaluating import from_history
from procedures.analysis.tolerances import unbroken_record
from procedures.checks import Check
from procedures.errors import InputError
from procedures.evaluation import Evaluation, Formula
from procedures.history import DISCHARGE, History, Stretch
from procedures.history.discharges import to_final_voltage
from procedures.history.profiles import is_pulsed
from procedures.iec61982_1 import table1
from procedures.iec61982_1.conditions import (
    APPLICATION_CHECKLIST,
    MIN_CELLS,
    MIN_MONOBLOCS,
    charged_before,
    enough_samples,
    temperature_recorded,
)
from procedures.iec61982_1.examples import power_example
from procedures.iec61982_1.microcycles import has_stopped, under_load, until_bms_signal
from procedures.iec61982_1.plans import Bench
from procedures.iec61982_1.power_profile import (
    PowerParameters,
    power_checks,
    power_discharges,
)
from procedures.iec61982_1.transients import sampling_notes
from procedures.judging import condition, prefer
from procedures.procedure import Procedure, Result
from procedures.recording import Label
from procedures.steps import Hold, Interruption, Mode, Plan, Profile, Setpoint, Step, Until

ROLE = "available-energy"
_NEGLIGIBLE = 0.01  # of Cn: a contact test, not a discharge
_RECOVERED = 0.05  # of the energy: what a battery may give when its contactor closes again


class AvailableEnergyParameters(PowerParameters):
    @property
    def end_voltage_v(self) -> float:
        """Only a backstop, for a management system that never acts: as low as the maker or Table 1 allows."""
        tabled_v = min(table1.FINAL_VOLTAGES_V.get(self.chemistry, {}).values(), default=None)
        # Zero where there is none: a file needs no backstop, and the plan refuses.
        return self.min_voltage_v or self.final_voltage_v or tabled_v or 0.0

    def departures(self) -> list[dict[str, str]]:
        return [found for found in super().departures() if found["key"] != "final_voltage_v"]


def plan(p: AvailableEnergyParameters) -> Plan[None]:
    bench, step = Bench(p), _discharge(p)
    yield from bench.run(lambda: bench.cycle(step))


def _discharge(p: AvailableEnergyParameters) -> Step:
    if not p.end_voltage_v:
        raise InputError("Running this test needs min_voltage_v, as a backstop.", field="min_voltage_v")
    how = "by the power profile at" if p.power_profile else "at"
    common: dict[str, Any] = {
        "text": f"Discharge {how} {p.power_w:g} W until the management system ends it, "
        f"but not below {p.end_voltage_v:g} V per cell.",
        "label": Label(ROLE),
        "until": Until(bms_stop=True, voltage_below_v=p.terminal_end_voltage_v),
        "duration_s": p.time_limit_s(p.mean_power_w if p.power_profile else p.power_w),
        "timeout_is_fault": True,
        "interruption": Interruption.VOID,
    }
    if p.power_profile:
        return Profile(pulses=p.pulses(), **common)
    return Hold(setpoint=Setpoint(Mode.POWER, -p.power_w), **common)


@from_history
def evaluate(history: History, p: AvailableEnergyParameters) -> Evaluation:
    checks = [enough_samples(p), *not_given_up("6.3", history, ROLE)]
    found = history.find([ROLE], lambda: _discharges(history, p))
    if not found:
        return Evaluation(checks=checks, complete=False, notes=["There is no discharge at the test power."])

    whole = prefer(
        found,
        lambda each: each.charge_before() is not None,
        is_first_load,
        lambda each: is_pulsed(each) == bool(p.power_profile),
    )[0]
    signalled = until_bms_signal(whole)
    run = signalled or whole
    pulsed = bool(p.power_profile) or (not history.driven and is_pulsed(run))
    finished = signalled is not None or has_stopped(whole, p.micro_cycle_s if pulsed else 0)
    checks += [
        charged_before("6.3", run, p.ratings()),
        starts_full("6.3", run),
        temperature_recorded(run),
        *power_checks(under_load(run), p, pulsed),
        *unbroken_record("6.3", under_load(run), integral=True),
    ]
    notes = sampling_notes([run] * pulsed)
    if not finished:
        notes.append(f"The discharge has not ended; it has given {run.net_discharge_wh:.5g} Wh so far.")
        return Evaluation(checks=checks, complete=False, notes=notes)

    checks.append(_ending(run, signalled is not None, found, p))
    worked = f"W = {run.discharge_wh:.5g} Wh − {run.charge_wh:.5g} Wh = {run.net_discharge_wh:.5g} Wh"
    results = {"available_energy_wh": run.net_discharge_wh, "capacity_ah": run.net_discharge_ah}
    return Evaluation(
        checks=checks,
        complete=True,
        results=results,
        formulas=[Formula("6.3", "W = W(out) − W(back in)", worked)],
        spans=[run.span("Discharge", list(results))],
        notes=notes,
        readings=[] if signalled or history.driven else ["The file's last sample under load is taken as the end."],
    )


def _discharges(history: History, p: AvailableEnergyParameters) -> list[Stretch]:
    least_ah = _NEGLIGIBLE * p.rated_capacity_ah
    return [each for each in power_discharges(history, p) if each.discharge_ah > least_ah or each.is_open]


def _ending(run: Stretch, signalled: bool, found: list[Stretch], p: AvailableEnergyParameters) -> Check:
    recharge = run.charge_after()
    later = [each for each in found if run.stop <= each.first and (recharge is None or each.first < recharge.first)]
    later_wh = sum(each.net_discharge_wh for each in later)
    met: bool | None
    if signalled:
        met, measured = True, "by its signal"
    elif later_wh > _RECOVERED * run.net_discharge_wh:
        met, measured = False, f"it was only paused: {later_wh:.4g} Wh more followed before a charge"
    elif not run.phases.driven:
        met, measured = None, "the current stops, but the recording does not show who stopped it"
    elif to_final_voltage(under_load(run), p.terminal_end_voltage_v) and run.segments.direction[-1] == DISCHARGE:
        met, measured = False, f"the rig ended it at its backstop of {p.end_voltage_v:g} V per cell"
    else:
        met, measured = True, "the current collapsed while power was demanded"
    return condition("6.3", "The management system ends the discharge", met, measured=measured, at_s=run.end_s)


def _example(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    return power_example(settings, per_hour=1.0 if "power_profile" in settings else 1 / 3)


PROCEDURE = Procedure(
    id="iec61982-1-available-energy",
    title="Available energy",
    clause="6.3",
    summary="The energy that a full battery gives, at steady or profiled power, before its management system "
    "calls a halt.",
    parameters=AvailableEnergyParameters,
    results=(
        Result("available_energy_wh", "Available energy", "Wh", "energy"),
        Result("capacity_ah", "Capacity", "Ah", "capacity"),
    ),
    plan=plan,
    evaluate=evaluate,
    example=_example,
    roles={ROLE: "The discharge that the management system ends"},
    checklist=(
        *APPLICATION_CHECKLIST,
        "The management system is connected, and can signal the rig or open its contactor.",
    ),
    min_cells=MIN_CELLS,
    min_monoblocs=MIN_MONOBLOCS,
)
