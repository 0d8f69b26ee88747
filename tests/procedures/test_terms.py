import pytest

from procedures.terms import Terms, judge
from tests.procedures.iec62660_1.support import BOX, CELL, Run, charged

CYCLER = {"name": "Cycler", "voltage_reading_pct": 0.02, "current_reading_pct": 0.02}


def judged(name, recording, parameters, decision_rule="simple", **limit):
    procedure = f"iec62660-1-{name}"
    terms = Terms(
        procedure=procedure,
        parameters=parameters,
        customer_limits=[{"procedure": procedure, **limit}],
        decision_rule=decision_rule,
        instruments=[CYCLER],
    )
    return judge(recording, terms)


def discharged(capacity_ah):
    return charged().discharge(20, hours=capacity_ah / 20, volts=(4.2, 2.8)).build()


@pytest.mark.parametrize(
    ("capacity_ah", "limit", "verdict", "shown"),
    [
        (59.96, {"minimum": 60}, "fail", "59.96"),
        (59.9999, {"minimum": 60}, "fail", "59.9999"),
        (60, {"minimum": 60, "maximum": 60}, "pass", "60"),
        (60.04, {"minimum": 60.03}, "pass", "60.04"),
        (60.04, {"maximum": 60}, "fail", "60.04"),
    ],
)
def test_a_limit_is_compared_with_the_value_before_rounding(capacity_ah, limit, verdict, shown):
    document = judged("capacity", discharged(capacity_ah), CELL, result="capacity_ah", **limit)
    assert (document["results"]["capacity_ah"], document["verdict"]) == (60.0, verdict)
    assert document["checks"][-1]["measured"] == f"{shown} Ah before rounding"


def test_no_rounding_on_the_way_lifts_a_density_over_its_limit():
    # Reported: 60.0 Ah × 3.50 V / 0.900 kg = 233 Wh/kg. Measured: 59.96 Ah × 3.4997 V / 0.9004 kg = 233.05 Wh/kg.
    parameters = {**CELL, **BOX, "mass_kg": 0.9004}
    document = judged("energy", discharged(59.96), parameters, result="energy_density_wh_kg", minimum=233.2)
    assert document["unrounded"]["energy_density_wh_kg"] == pytest.approx(233.05, abs=0.02)
    assert document["verdict"] == "fail"


def test_a_mass_is_compared_as_it_was_weighed():
    document = judged("dimensions-mass", discharged(60), {**BOX, "mass_kg": 0.9004}, result="mass_kg", maximum=0.9)
    assert (document["results"]["mass_kg"], document["verdict"]) == (0.9, "fail")


def test_the_guard_band_starts_from_the_value_before_rounding():
    # Both are reported as 60.1 Ah. U is about 0.08 Ah, most of it for that rounding.
    for capacity_ah, verdict in ((60.051, "incomplete"), (60.149, "pass")):
        document = judged("capacity", discharged(capacity_ah), CELL, "guard-band", result="capacity_ah", minimum=60)
        assert document["verdict"] == verdict


def test_every_condition_of_a_matrix_is_compared_before_rounding():
    run = Run("capacity", rated_capacity_ah=6, application="hev")
    exact_ah = [6 * (span.end_s - span.start_s) / 3600 for span in run.evaluation.spans]
    assert run.evaluation.unrounded["capacity_ah"] == pytest.approx(exact_ah, rel=2e-4)
    lowest_ah = min(run.evaluation.unrounded["capacity_ah"])
    for minimum, verdict in ((lowest_ah - 1e-6, "pass"), (lowest_ah + 1e-6, "fail")):
        document = judged("capacity", run.recording, run.settings, result="capacity_ah", minimum=minimum)
        assert document["verdict"] == verdict
