import tracemalloc
from itertools import islice

import numpy as np
import pytest

from instruments.preflight import preflight
from instruments.rig import Capabilities
from instruments.safety import limits_for
from procedures.ratings import Ratings
from procedures.steps import Ask, Mode, Setpoint, Until
from procedures.written.words import TextError
from tests.procedures.builders import walk
from tests.procedures.written.support import CELL, compiled, judged, simulated


def steps(text, answer=lambda step: None, **settings):
    """Without the second of rest that opens and closes every plan."""
    procedure, parameters = compiled(text, **settings)
    return walk(procedure.plan(parameters), answer)[1:-1]


def test_a_charge_and_its_hold_keep_to_the_makers_voltage():
    bulk, taper = steps(
        "Charge at C/2 until 4.2 V\nHold at 4.2 V until C/20", lambda step: {"end_voltage_v": 4.196, "end_current_a": 5}
    )
    assert (bulk.setpoint, bulk.duration_s) == (Setpoint(Mode.CURRENT, 5, voltage_ceiling_v=4.2), 4 * 3600)
    assert (taper.setpoint, taper.until) == (Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=5), Until(current_below_a=0.5))
    assert bulk.timeout_is_fault and taper.timeout_is_fault


@pytest.mark.parametrize(("rest_v", "limit_a"), [(3.5, 4), (3.9, -10)])
def test_a_hold_after_a_rest_goes_towards_its_voltage_within_the_ratings(rest_v, limit_a):
    (hold,) = steps("Hold at 3.7 V for 1 h", lambda step: {"end_voltage_v": rest_v}, max_charge_current_a=4)
    assert hold.setpoint.current_limit_a == limit_a


def test_a_timed_discharge_is_held_at_the_lowest_voltage():
    assert steps("Discharge at 1C for 5 h")[0].setpoint.voltage_floor_v == 2.5


@pytest.mark.parametrize(
    "sentence", ["Charge at 1 A until 4.3 V", "Hold at 4.25 V for 1 h", "Discharge at 1 A until any cell 2.4 V"]
)
def test_a_voltage_beyond_the_ratings_is_refused_before_the_first_step(sentence):
    procedure, parameters = compiled(f"Rest for 1 day\n{sentence}")
    with pytest.raises(TextError, match="Line 2: .* V per cell is (above|below) the battery's"):
        next(procedure.plan(parameters))


def test_no_text_changes_the_safety_limits_and_the_pre_flight_refuses_a_step_beyond_them():
    procedure, parameters = compiled(
        "Tolerance current = 50 %\nDischarge at 100 A for 1 s\nSet the chamber to 90 °C\nRest for 1 h"
    )
    assert limits_for(parameters.ratings()) == limits_for(Ratings.parse(CELL))
    assert len(preflight(procedure, parameters).excesses) == 2


def test_an_end_condition_needs_its_sensor():
    demands = preflight(*compiled("Discharge at 1 A until any cell 3 V or 40 °C", cells=4))
    rig = Capabilities(**dict.fromkeys(list(Capabilities.__annotations__)[:5], 100), cell_voltages=2)
    assert demands.shortfalls(rig) == [
        "A step ends on the battery's temperature, and the rig has no probe.",
        "A step ends on one cell's voltage; the rig measures 2 of 4 cells.",
    ]


def test_a_step_takes_its_numbers_from_earlier_ones():
    text = """
        Ask "Mass of the cell" in "kg" as mass_kg
        Discharge at (20 * mass_kg) W until 3 V as full
        Result half_ah = full.discharge_ah / 2
        Charge at 1 A until 50 % of half_ah
    """
    ask, full, part = steps(text, lambda step: {"answers": {"reading": 0.5}, "discharge_ah": 9})
    assert isinstance(ask, Ask) and (full.setpoint.value, part.until.charged_ah) == (-10, 2.25)


def test_loops_end_on_their_condition_and_checks_come_every_few_cycles():
    text = """
        Repeat 100 times:
            Rest for 1 s
            Every 3 cycles:
                Discharge at 1C until 3 V as check
        End of life when check.discharge_ah < 0.8 * first(check.discharge_ah)
        Repeat until top.charge_ah <= 1:
            Charge at 1 A for 1 h as top
    """
    given, taken = iter([10, 8.5, 7.5]), iter([3, 2, 1])

    def answer(step):
        return {"discharge": lambda: {"discharge_ah": next(given)}, "charge": lambda: {"charge_ah": next(taken)}}.get(
            step.label.role, dict
        )()

    assert [step.label.tags["line"] for step in steps(text, answer)] == [2, 2, 2, 4] * 3 + [7] * 3


def test_a_million_cycles_are_never_unrolled():
    procedure, parameters = compiled(
        "Repeat 1000000 times:\n  Repeat 1000000 times:\n    Rest for 1 s\n    Rest for 2 s"
    )
    tracemalloc.start()
    plan = procedure.plan(parameters)
    first = list(islice(plan, 2))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (first[1].duration_s, peak_bytes < 200_000) == (1, True)
    assert preflight(procedure, parameters).duration_s == pytest.approx(3e12, rel=0.001)


def test_a_resistance_draws_the_voltage_over_its_ohms():
    samples = simulated("Discharge at 0.5 Ohm for 30 minutes").between(5, 1800)
    assert -samples.current_a == pytest.approx(samples.voltage_v / 0.5, rel=0.004)
    assert np.ptp(samples.current_a) > 0.2


@pytest.mark.parametrize(
    ("sentence", "figure", "value"),
    [
        ("Discharge at 5 A until 2 Ah", "duration_s", 1440),
        ("Charge at 10 W until 5 Wh", "duration_s", 1800),
        ("Discharge at 1C until any cell 3.6 V", "end_voltage_v", 3.6),
        ("Discharge at 30 W until > 8.5 A", "end_current_a", -8.5),
        ("Discharge at 3C until 3 V or 27 °C", "max_temperature_c", 27),
    ],
)
def test_a_rig_ends_a_step_on_its_condition(sentence, figure, value):
    text = f"{sentence} as x\nResult found = x.{figure}"
    evaluation = judged(text, simulated(text, sim_cell_voltages=True))
    assert (evaluation.verdict, evaluation.results["found"]) == ("measured", pytest.approx(value, rel=0.01))
