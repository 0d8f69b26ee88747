import pytest

from procedures.errors import InputError
from procedures.plans.charging import charge, charge_and_rest
from procedures.plans.presets import stages_of
from procedures.plans.repeating import GaveUp
from procedures.ratings import Ratings
from procedures.steps import Mode
from tests.procedures.builders import walk

LEAD = Ratings(chemistry="lead-acid", cells=6, nominal_capacity_ah=100)


def battery(chemistry, **ratings):
    return Ratings.parse({"chemistry": chemistry, "rated_capacity_ah": 60, **ratings})


def test_iui_holds_the_gassing_voltage_and_then_a_small_current_until_steady():
    bulk, finish = walk(charge(LEAD))
    assert (bulk.setpoint.value, bulk.setpoint.current_limit_a) == pytest.approx((14.4, 20))
    assert bulk.until.current_below_a == pytest.approx(4)
    assert (finish.setpoint.mode, finish.setpoint.value) == (Mode.CURRENT, pytest.approx(4))
    assert finish.until.steady.window_s == 7200
    assert finish.until.steady.voltage_v <= 0.060
    assert finish.until.steady.current_a <= 0.1


@pytest.mark.parametrize("chemistry", ["lead-acid", "nicd", "nimh", "nanicl2", "li-ion"])
def test_no_usual_charge_passes_the_makers_voltage_or_current(chemistry):
    for step in walk(charge(battery(chemistry, cells=2, max_voltage_v=1.4, max_charge_current_a=1.5))):
        setpoint = step.setpoint
        held = setpoint.mode is Mode.VOLTAGE
        assert (setpoint.value if held else setpoint.voltage_ceiling_v) <= 2.8
        assert (setpoint.current_limit_a if held else setpoint.value) <= 1.5


def test_a_valve_regulated_battery_is_never_taken_past_the_gassing_voltage():
    (step,) = walk(charge(battery("lead-acid", construction="vrla")))
    assert (step.setpoint.mode, step.setpoint.value) == (Mode.VOLTAGE, 2.4)


def test_a_charge_factor_applies_to_what_was_taken_out():
    (step,) = walk(charge(battery("nimh", cells=10), removed_ah=40))
    assert (step.until.charged_ah, step.until.voltage_drop_v) == pytest.approx((52, 0.05))


def test_a_limit_on_the_charge_counts_over_all_stages():
    first, second = walk(charge(LEAD, limit_ah=70), lambda step: {"charge_ah": 50})
    assert (first.until.charged_ah, second.until.charged_ah) == (70, 20)
    assert len(walk(charge(LEAD, limit_ah=70), lambda step: {"charge_ah": 70})) == 1


def test_a_limit_on_the_time_counts_over_all_stages():
    assert [step.duration_s for step in walk(charge(LEAD, limit_s=13 * 3600))] == [12 * 3600, 3600]


def test_the_stages_outcomes_are_summed():
    totals = []

    def plan():
        totals.append((yield from charge(LEAD)))

    walk(plan(), lambda step: {"charge_ah": 30, "duration_s": 100})
    assert (totals[0].charge_ah, totals[0].duration_s) == (60, 200)


def test_a_makers_constant_current_stage_ends_at_its_voltage():
    stages = [{"mode": "current", "current_a": 9, "voltage_v": 2.35, "max_duration_h": 8}]
    (step,) = walk(charge(battery("lead-acid", cells=2, charge_method=stages)))
    assert step.until.voltage_above_v == pytest.approx(4.7, abs=0.005)
    assert step.text == "Charge at 9 A until it reaches 2.35 V per cell, for at most 8 h."


@pytest.mark.parametrize(
    ("ratings", "message"),
    [
        ({"charge_method": "timed", "max_voltage_v": 4.2}, "does not suit li-ion"),
        ({}, "needs max_voltage_v"),
        (
            {
                "max_voltage_v": 4.2,
                "charge_method": [{"mode": "voltage", "current_a": 1, "voltage_v": 4.4, "max_duration_h": 1}],
            },
            "above max_voltage_v",
        ),
    ],
)
def test_a_charge_that_would_harm_a_lithium_cell_is_refused(ratings, message):
    with pytest.raises(InputError, match=message):
        stages_of(battery("li-ion", **ratings))


def test_a_rest_that_an_outage_stretched_is_followed_by_a_top_up():
    rests = iter([5 * 3600, 3660])

    def answer(step):
        return {"duration_s": next(rests)} if step.label.role == "rest" else None

    steps = walk(charge_and_rest(LEAD, rest_s=(3600, 4 * 3600)), answer)
    assert [step.label.role for step in steps] == ["charge", "charge", "rest"] * 2


def test_the_plan_gives_up_when_every_rest_is_stretched():
    with pytest.raises(GaveUp):
        walk(charge_and_rest(LEAD, rest_s=(3600, 4 * 3600)), lambda step: {"duration_s": 5 * 3600})
