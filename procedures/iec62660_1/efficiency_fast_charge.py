"""7.9.3: efficiency of a fast charge, for BEV cells."""

from functools import partial
from typing import Annotated

from procedures.analysis.evaluating import from_history
from procedures.charge_methods import Positive
from procedures.checks import Check
from procedures.errors import InputError
from procedures.evaluation import Evaluation
from procedures.history import History, Stretch
from procedures.history.discharges import LITHIUM_NEAR_FINAL, runs_at
from procedures.history.profiles import with_rests_as_pauses
from procedures.iec62660_1 import checklists, cycles, examples, rules
from procedures.iec62660_1.conditions import Condition, lowest_current_at
from procedures.iec62660_1.parameters import Choices, RoomParameters, Soc, Waits
from procedures.iec62660_1.preparation import whole_test
from procedures.iec62660_1.pulses import held_within_limits
from procedures.judging import condition, within
from procedures.parameters import About, Source
from procedures.procedure import Procedure
from procedures.recording import Label
from procedures.steps import HOUR_S, Hold, Outcome, Plan, Until

CLAUSE = "7.9.3"


class FastChargeParameters(Waits, RoomParameters):
    soc_pct: Annotated[Soc, About("State of charge after the fast charge", "%", Source.AGREED)] = 80.0
    charge_current_a: Annotated[
        Positive | None, About("Fast-charge current", "A", Source.AGREED, "Empty takes 2 It.")
    ] = None

    @property
    def fast_current_a(self) -> float:
        return self.charge_current_a or 2 * self.it_a

    @property
    def at(self) -> Condition:
        return Condition(self.test_temperature_c, self.soc_pct)

    def choices(self) -> Choices:
        return {"application": (("bev",), ())}


@whole_test
def plan(p: FastChargeParameters) -> Plan[None]:
    if p.max_charge_current_a is not None:
        key = "max_charge_current_a"
        allowed_a = lowest_current_at(p.max_charge_current_a, p.test_temperature_c, key, (0, p.soc_pct))
        if p.fast_current_a > allowed_a * 1.001:
            raise InputError(
                f"A fast charge at {p.fast_current_a:.4g} A is above {key} ({allowed_a:.4g} A). "
                "Set charge_current_a to the current that the maker recommends.",
                field="charge_current_a",
            )
    yield from cycles.open_test(p, p.test_temperature_c, cycles.OPENING_REST_H)
    yield from cycles.measure_cycle(p, p.at, lambda: _fast_charge(p))


def _fast_charge(p: FastChargeParameters) -> Plan[Outcome]:
    target_ah = p.soc_pct / 100 * p.rated_capacity_ah
    return (
        yield Hold(
            text=f"Charge at {p.fast_current_a:.4g} A until {target_ah:.4g} Ah are in, or to {p.max_voltage_v:g} V.",
            label=Label("charge", p.at.tags),
            setpoint=held_within_limits(p, p.fast_current_a),
            # The rig holds the limit as a ceiling, so a reading may stay a hair below it.
            until=Until(charged_ah=target_ah, voltage_above_v=p.ceiling_v * (1 - LITHIUM_NEAR_FINAL / 2)),
            duration_s=1.2 * target_ah / p.fast_current_a * HOUR_S,
        )
    )


def _fast_charge_checks(p: FastChargeParameters, charge: Stretch) -> list[Check]:
    found_pct = charge.charge_ah / p.rated_capacity_ah * 100
    at_limit = charge.end_voltage_v >= p.ceiling_v * (1 - LITHIUM_NEAR_FINAL)
    low_pct, high_pct = cycles.charge_range_pct(p, p.soc_pct, charge)
    met = within(found_pct, None if at_limit else low_pct, high_pct)
    return [
        rules.current_held(with_rests_as_pauses(charge), p.fast_current_a, "Fast-charge current"),
        condition(
            CLAUSE,
            "End of the fast charge",
            met and within(charge.max_voltage_v, high=p.ceiling_v * (1 + LITHIUM_NEAR_FINAL)),
            limit=f"{low_pct:.1f} to {high_pct:.1f} % of Cn, or sooner at {p.max_voltage_v:g} V",
            measured=f"{found_pct:.1f} % at {charge.end_voltage_v / p.cells:.3f} V",
            at_s=charge.end_s,
        ),
    ]


@from_history
def evaluate(history: History, p: FastChargeParameters) -> Evaluation:
    measured = [cycles.Measured(p.at, partial(_fast_charge_checks, p), partial(runs_at, current_a=p.fast_current_a))]
    found = cycles.judge_test(p, CLAUSE, cycles.cycles_of(history, p), measured, cycles.OPENING_REST_H)
    return cycles.efficiency_evaluation(history, CLAUSE, found)


PROCEDURE: Procedure[FastChargeParameters] = Procedure(
    id="iec62660-1-efficiency-fast-charge",
    title="Energy efficiency of a fast charge (BEV)",
    clause=CLAUSE,
    summary="Charge and empty the cell, rest 4 h, charge at 2 It to 80 % SOC or the voltage limit, rest 4 h and "
    "until the cell has cooled, and discharge.",
    parameters=FastChargeParameters,
    results=cycles.RESULTS,
    plan=plan,
    evaluate=evaluate,
    example=examples.cell,
    roles=cycles.ROLES,
    checklist=checklists.SET_UP,
)
