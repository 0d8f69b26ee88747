import pytest

from procedures.errors import InputError
from tests.procedures.builders import walk
from tests.procedures.iec62660_1.support import (
    Run,
    charged,
    cut,
    evaluate,
    new_file,
    parameters,
    procedure,
    unlabelled,
    unverified,
    violated,
)


def drain(file, hours, amps=20, **step):
    """At a level 3.6 V, and at the end voltage for a last instant."""
    file.discharge(amps, hours=hours, **{"volts": 3.6, "period_s": 30, **step})
    return file.discharge(amps, seconds=1e-3, **{**step, "volts": 2.8}, same_step=True)


def opened(file=None, hours=2, **step):
    return drain(charged(file, hours=hours), 3, **step)


def cycle(file, in_ah, out_ah, *, amps=20, rests_h=(4, 4), charge=(), discharge=()):
    file.rest(hours=rests_h[0]).charge(amps, hours=in_ah / amps, **{"volts": 4.0, "period_s": 30, **dict(charge)})
    return drain(file.rest(hours=rests_h[1]), out_ah / 20, **dict(discharge))


def normal(file=None, second_ah=42, **first):
    return cycle(cycle(file or opened(), 60, 57, **first), second_ah, 42)


@pytest.mark.parametrize(
    "opening",
    [
        opened,
        lambda: opened(drain(new_file(), 1)),
        lambda: opened(drain(new_file().rest(hours=1, volts=4.17), 3)),
        lambda: drain(new_file().rest(seconds=60, volts=4.17), 3),
    ],
)
def test_each_charge_pairs_with_the_discharge_after_it_wherever_the_file_starts(opening):
    evaluation = evaluate("efficiency", normal(opening()))
    assert evaluation.verdict == "measured"
    assert evaluation.results == {
        "coulomb_efficiency_pct": pytest.approx([95, 100]),
        "energy_efficiency_pct": pytest.approx([85.5, 90]),  # times 3.6 V / 4 V
    }


def test_a_file_that_is_cut_short_is_incomplete_and_never_invalid():
    whole = normal(opened(drain(new_file(), 1))).build()
    verdicts = {evaluate("efficiency", cut(whole, whole.end_s * n / 25)).verdict for n in range(1, 25)}
    assert verdicts == {"incomplete"}


FAULTS = [
    ({"rests_h": (3, 4)}, "Rest before the charge"),
    ({"rests_h": (4, 3.9)}, "Rest before the discharge"),
    ({"charge": {"period_s": 60}}, "Samples of charge and discharge"),
    ({"discharge": {"period_s": 45}}, "Samples of charge and discharge"),
]


@pytest.mark.parametrize(("fault", "text"), FAULTS)
def test_short_rests_and_sparse_samples_are_invalid(fault, text):
    assert violated(evaluate("efficiency", normal(**fault))) == [("7.9.2.1", text)]
    assert violated(evaluate("efficiency-fast-charge", cycle(opened(), 48, 45, amps=120, **fault))) == [("7.9.3", text)]


@pytest.mark.parametrize(
    ("file", "check"),
    [
        (lambda: normal(opened(hours=0.5)), ("7.9.2.1", "Rest before the opening discharge")),
        (lambda: normal(opened(hours=5)), ("7.9.2.1", "Rest before the opening discharge")),
        (lambda: normal(second_ah=45), ("7.9.2.1", "Charged to the SOC")),
        (lambda: normal(opened(amps=21)), ("4.3", "Current of the opening discharge")),
        (lambda: normal(opened(ambient_c=29)), ("4.3", "Ambient temperature throughout the opening discharge")),
        (
            lambda: normal(drain(charged(hours=2, probe_c=29), 3)),
            ("4.3", "Battery temperature at the start of the opening discharge"),
        ),
        (
            lambda: normal(drain(charged(hours=2, charge_c=29), 3)),
            ("4.3", "Ambient temperature throughout the opening charge"),
        ),
        (lambda: normal(charge={"ambient_c": 29}), ("4.3", "Ambient temperature throughout the charge")),
        (
            lambda: normal(opened().rest(hours=4).charge(20, hours=1, volts=3.6, period_s=30).rest(hours=4)),
            ("7.9.2.1", "The measured charge runs without a long pause"),
        ),
        (
            lambda: cycle(
                drain(charged(opened().rest(hours=4), hours=1).discharge(5, hours=1).rest(hours=4), 2), 42, 42
            ),
            ("7.9.2.1", "One unbroken discharge after the charge"),
        ),
    ],
)
def test_a_faulty_sequence_is_invalid(file, check):
    assert violated(evaluate("efficiency", file())) == [check]


def cold(file=None, soak_h=16, temperature_c=0):
    file = file or new_file()
    file.temperature_c = 25
    charged(file, hours=0).temperature_c = temperature_c
    return cycle(drain(file.rest(hours=soak_h), 2), 50, 45)


def test_a_file_gives_the_temperatures_that_it_holds():
    assert evaluate("efficiency-temperature", cold()).results["coulomb_efficiency_pct"] == pytest.approx([90])
    both = cold(cold(), temperature_c=45)
    assert len(evaluate("efficiency-temperature", both).results["energy_efficiency_pct"]) == 2
    one = evaluate("efficiency-temperature", both, test_temperature_c=45)
    assert (one.verdict, one.results["energy_efficiency_pct"]) == ("measured", pytest.approx([81]))
    assert evaluate("efficiency-temperature", cold(), test_temperature_c=-20).verdict == "invalid"


@pytest.mark.parametrize("soak_h", [15, 25])
def test_the_soak_lasts_16_to_24_hours(soak_h):
    found = violated(evaluate("efficiency-temperature", cold(soak_h=soak_h)))
    assert found == [("7.9.2.2", "Rest before the opening discharge")]


def test_a_charge_in_the_cold_keeps_to_the_makers_table():
    table = [{"soc_pct": 50, "temperature_c": t, "current_a": a} for t, a in ((-20, 6), (0, 15), (25, 120), (40, 120))]
    stages = [{"mode": "voltage", "current_a": 30, "voltage_v": 4.2, "max_duration_h": 4, "until_current_a": 3}]
    p = parameters("efficiency-temperature", max_charge_current_a=table, charge_method=stages)
    charges = [step for step in walk(procedure("efficiency-temperature").plan(p)) if step.label.role == "charge"]
    assert [step.setpoint.current_limit_a for step in charges] == [30, 6, 30, 15, 30, 30]


def test_a_fast_charge_ends_at_80_percent_or_sooner_at_the_voltage_limit():
    def fast(in_ah, amps=120, **charge):
        return evaluate("efficiency-fast-charge", cycle(opened(), in_ah, in_ah * 0.95, amps=amps, charge=charge))

    assert fast(48).results["coulomb_efficiency_pct"] == pytest.approx([95])
    assert fast(40, volts=(3.6, 4.2)).verdict == "measured"
    assert violated(fast(40)) == violated(fast(54)) == [("7.9.3", "End of the fast charge")]
    assert violated(fast(48, amps=60)) == [("4.3", "Fast-charge current")]


def test_a_fast_charge_above_the_makers_maximum_is_refused():
    with pytest.raises(InputError, match="Set charge_current_a"):
        next(procedure("efficiency-fast-charge").plan(parameters("efficiency-fast-charge", max_charge_current_a=60)))


def test_an_overlong_rest_and_an_interrupted_discharge_are_both_repeated():
    breaks = [("wait", 0, 5, 6), ("charge", 2, 30, 2), ("efficiency", 0, 300, 1)]
    run = Run("efficiency", application="hev", breaks=breaks)
    assert run.evaluation.verdict == "measured"
    assert run.evaluation.results["coulomb_efficiency_pct"] == pytest.approx([100, 100], abs=1)
    assert len(run.steps("efficiency")) == 3
    full = run.steps("charge")[1]
    assert violated(run.evaluate(run.without(full, keep=0.5))) == [("7.9.2.1", "Fully charged at the opening")]


def test_three_interrupted_discharges_make_it_invalid():
    run = Run("efficiency", application="hev", breaks=[("efficiency", n, 30, 0) for n in range(3)])
    assert violated(run.evaluation) == [("7.9.2.1", "Interrupted measurements are left out and repeated")]


@pytest.mark.parametrize("name", ["efficiency", "efficiency-temperature", "efficiency-fast-charge"])
def test_a_driven_run_gives_the_same_without_its_labels(name):
    run = Run(name, application="hev")
    assert run.evaluation.verdict == "measured"
    blind = run.evaluate(unlabelled(run.recording))
    assert (blind.verdict, blind.results) == ("measured", run.evaluation.results)


def cycled(file, charge_ah, *, top_v=4.2, **air):
    file.rest(hours=4, **air).charge(20, hours=charge_ah / 20, volts=(3.4, top_v), period_s=30, **air)
    return file.rest(hours=4, **air).discharge(20, hours=0.99 * charge_ah / 20, volts=(4.1, 2.8), period_s=30, **air)


@pytest.mark.parametrize(
    ("charge_ah", "verdict"), [(41, "invalid"), (42, "measured"), (46.2, "measured"), (48, "measured"), (49, "invalid")]
)
def test_seventy_per_cent_of_a_66_ah_cell_rated_60_ah_may_be_counted_in_three_ways(charge_ah, verdict):
    opened = charged(hours=2).discharge(20, hours=3.3, volts=(4.1, 2.8))
    assert evaluate("efficiency", cycled(cycled(opened, 66 / 0.99), charge_ah, top_v=4.0)).verdict == verdict


def test_a_file_may_start_after_the_opening_discharge():
    evaluation = evaluate("efficiency", cycled(cycled(new_file(), 60), 42, top_v=4.0))
    assert (evaluation.verdict, evaluation.results["coulomb_efficiency_pct"]) == ("measured", pytest.approx([99, 99]))
    assert "Discharged before the charge" in unverified(evaluation)


def test_a_chamber_that_strays_far_after_the_opening_discharge_makes_the_test_invalid():
    cold = {"ambient_c": 0, "probe_c": 0}
    opened = charged(hours=18, **cold).discharge(20, hours=3, volts=(4.1, 2.8), **cold)
    evaluation = evaluate("efficiency-temperature", cycled(opened, 60), test_temperature_c=0)
    assert {clause for clause, _ in violated(evaluation)} == {"4.3"}
