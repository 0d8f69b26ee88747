import pytest

from procedures.errors import InputError
from procedures.plans.profiles import PROFILE_A, PROFILE_B, power_pulses
from tests.procedures.iec62660_1.support import Run, charged, cut, evaluate, parameters, violated


def run_of(file=None, shape=PROFILE_A, power_w=720, volts=3.6, **step):
    """Ten profiles, each 45 s of the test power net, and a last second that ends it: 25 Ah at 720 W and 3.6 V."""
    file = (file or charged()).pulses(power_pulses(shape, power_w), repeats=10, volts=volts, **step)
    return file.rest(seconds=16, period_s=1, **step).discharge(25, seconds=1e-3, volts=2.8, **step)


def test_the_dynamic_capacity_is_net_of_the_charge_steps():
    evaluation = evaluate("dynamic-capacity", run_of(), energy_wh=240)
    assert evaluation.verdict == "measured"
    assert (evaluation.results["dynamic_capacity_ah"], evaluation.results["test_power_w"]) == (pytest.approx(25), 720)


@pytest.mark.parametrize(
    ("file", "check"),
    [
        (lambda: run_of(power_w=740), ("7.8.2.1", "Power in each step of the profile")),
        (lambda: run_of(shape=PROFILE_B), ("7.8.2.1", "Step times of the profile")),
        (lambda: run_of(volts=4.3), ("7.8.2.1", "Charge steps keep to the voltage limit")),
        (
            lambda: run_of(charged().discharge(20, hours=1).rest(hours=2)),
            ("7.8.2.1", "One unbroken discharge after the charge"),
        ),
        (lambda: run_of(charged(hours=0.2)), ("4.4", "Stabilised before the profile")),
        (lambda: run_of(ambient_c=28), ("4.3", "Ambient temperature throughout the profile")),
        (lambda: run_of(charged(probe_c=28), probe_c=28), ("4.3", "Battery temperature at the start of the profile")),
        (
            lambda: run_of(charged().pulses(power_pulses(PROFILE_A, 720)).gap(seconds=200)),
            ("7.1", "Unbroken record of the profile"),
        ),
    ],
)
def test_a_faulty_run_is_invalid(file, check):
    assert check in violated(evaluate("dynamic-capacity", file(), test_power_w=720))


def test_a_run_that_stops_above_the_end_voltage_is_incomplete():
    whole = run_of().build()
    verdicts = {
        evaluate("dynamic-capacity", cut(whole, whole.end_s - s), test_power_w=720).verdict for s in (5, 130, 3590)
    }
    assert verdicts == {"incomplete"}


def test_the_test_power_falls_back_on_the_makers_maximum_at_low_soc():
    def power_w(**settings):
        return parameters("dynamic-capacity", **settings).test_power()[0]

    assert power_w(energy_wh=200, max_power_w=600) == 600
    assert power_w(energy_wh=200, max_power_w=590, max_power_at_low_soc_w=500) == 400
    for settings, field in (
        ({}, "energy_wh"),
        ({"energy_wh": 200, "max_power_w": 590}, "max_power_at_low_soc_w"),
        ({"test_power_w": 600, "max_power_w": 590}, "test_power_w"),
    ):
        with pytest.raises(InputError, match=field):
            power_w(**settings)


def test_a_driven_run_measures_both_temperatures_and_repeats_an_interrupted_one():
    run = Run("dynamic-capacity", application="hev", power_ratio_per_h=10, breaks=[("dynamic", 1, 100, 1)])
    results = run.evaluation.results
    assert (run.evaluation.verdict, results["temperature_c"]) == ("measured", [25, 45])
    assert results["dynamic_capacity_ah"] == pytest.approx([6.2, 6.2], rel=0.05)
    assert results["warm_dynamic_capacity_ah"] == results["dynamic_capacity_ah"][1]


def test_three_interruptions_at_one_temperature_end_the_test():
    run = Run("dynamic-capacity", breaks=[("dynamic", attempt, 100, 0) for attempt in range(3)])
    assert violated(run.evaluation) == [("7.8.2.1", "An interrupted measurement is repeated from the charge")]
