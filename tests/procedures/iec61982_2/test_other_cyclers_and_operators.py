"""What other labs' cyclers and operators do to the tests of IEC 61982."""

import numpy as np
import pytest

from procedures.recording import AMBIENT, CURRENT, STEP_COUNT, STEP_TIME, TIME, Recording, Samples
from tests.procedures.builders import Builder
from tests.procedures.iec61982_1 import test_application_endurance as application
from tests.procedures.iec61982_1.support import NO_STEP_COLUMNS, charged, check_named, violated
from tests.procedures.iec61982_2 import test_dynamic_capacity as dynamic
from tests.procedures.iec61982_2 import test_dynamic_endurance as endurance
from tests.procedures.iec61982_2.micro_cycles import PLAIN, REGEN, discharged, pulses_of
from tests.procedures.iec61982_2.test_dynamic_endurance import CHECK, CUT, FIRST, LOW, TIMED


def with_early_rows(period_s, share, after_s):
    """Ten micro-cycles and 5 s, 2.05 Ah. Each step has early rows that show this share of its current."""
    builder = charged()
    steps = [(seconds, amps, 2.0 + amps / 1000) for seconds, amps in PLAIN] * 10 + [(10, -36, (1.6, 1.4))]
    for seconds, amps, volts in steps:
        builder.hold(amps, seconds=seconds, volts=volts, period_s=1 if isinstance(volts, tuple) else period_s)
    samples = builder.samples()
    firsts = np.flatnonzero(np.diff(samples.columns[STEP_COUNT]))[1:] + 1
    early = [
        Samples(
            {
                **samples[firsts - 1].columns,
                TIME: samples.time_s[firsts - 1] + delay_s,
                CURRENT: share * samples.current_a[firsts],
                STEP_COUNT: samples.columns[STEP_COUNT][firsts],
                STEP_TIME: np.full(len(firsts), delay_s),
            }
        )
        for delay_s in after_s
    ]
    joined = Samples.join([samples, *early])
    return joined[np.argsort(joined.time_s)]


@pytest.mark.parametrize("period_s", [1, 5, 10])
@pytest.mark.parametrize("share", [0, 0.4, 1.08])
@pytest.mark.parametrize(("after_s", "without"), [([0.01], ()), ([0.01], NO_STEP_COLUMNS), ([0.002, 0.05], ())])
def test_a_row_taken_while_the_current_still_changes_does_not_stand_for_its_step(period_s, share, after_s, without):
    columns = with_early_rows(period_s, share, after_s).columns
    evaluation = dynamic.evaluate(Recording.from_samples(Samples({k: columns[k] for k in columns if k not in without})))
    assert evaluation.verdict == "measured"
    assert evaluation.results["dynamic_capacity_ah"] == pytest.approx(2.05, rel=0.001)


def test_an_offset_in_the_rests_of_a_micro_cycle_is_no_capacity():
    shape = (*PLAIN[:2], (30, -0.009))
    evaluation = dynamic.evaluate(discharged(None, 10, shape).build())
    assert evaluation.results["dynamic_capacity_ah"] == pytest.approx(2.05)


def test_a_timed_cycle_may_follow_a_low_one():
    evaluation = endurance.evaluate(endurance.life(FIRST, CUT, TIMED, CHECK, CUT, LOW).build())
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 3)


def test_the_first_test_is_the_one_with_the_cycles_micro_cycle():
    evaluation = endurance.evaluate(
        endurance.life({**FIRST, "shape": REGEN, "repeats": 24}, FIRST, TIMED, CUT, LOW).build()
    )
    assert (evaluation.verdict, evaluation.results["initial_capacity_ah"]) == ("measured", pytest.approx(4.05))


def test_a_timed_discharge_may_be_paused():
    def paused(builder):
        discharged(builder, 8, empties=False).rest(seconds=480).pulses(pulses_of(PLAIN), repeats=8, volts=2.0)

    evaluation = endurance.evaluate(endurance.life(FIRST, paused, CUT, LOW).build())
    assert (evaluation.verdict, evaluation.results["cycle_capacities_ah"][0]) == ("measured", pytest.approx(3.2))


def test_cold_probes_show_a_cold_bath():
    recording = endurance.life(FIRST, TIMED, {**TIMED, "probe_c": 18}, CUT, LOW).build(without=[AMBIENT])
    assert violated(endurance.evaluate(recording)) == ["3.4"]


def test_the_first_test_rests_at_the_test_temperature():
    def cold(builder):
        charged(builder, ambient_c=10).pulses(pulses_of(PLAIN), repeats=20, volts=2.0).hold(-36, seconds=5, volts=1.5)

    assert check_named(endurance.evaluate(endurance.life(cold, TIMED).build()), "end of the rest").status == "violated"


@pytest.mark.parametrize("power_profile", [None, "600 D 100"])
def test_application_endurance_at_constant_power(power_profile):
    builder = Builder(cells=6)
    for hours, end_v in [(1, 1.68), (0.8, 1.8), (0.8, 1.75), (0.7, 1.68), (0.7, 1.68)]:
        charged(builder).hold(watts=-100, hours=hours, volts=(2, end_v), period_s=10)
    evaluation = application.evaluate(charged(builder).build(), test_power_w=100, power_profile=power_profile)
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 2)
    assert evaluation.results["initial_energy_wh"] == pytest.approx(100)


def test_one_reference_cycle_in_ten_may_be_a_full_discharge():
    full = {"repeats": 10, "empties": True}
    cycles = [*[application.GOOD] * 4, full, *[application.GOOD] * 4, application.LOW, application.LOW]
    assert application.evaluate(application.life(*cycles).build()).results["endurance_cycles"] == 9
    assert application.evaluate(application.life(application.GOOD, full, *cycles).build()).verdict == "measured"
    assert application.evaluate(application.life(application.GOOD, full, full, *cycles).build()).verdict == "invalid"


def test_the_energy_of_the_dynamic_test_can_be_stated():
    recording = application.life(application.LOW, application.LOW, first=application.GOOD).build()
    evaluation = application.evaluate(recording, initial_energy_wh=100)
    assert (evaluation.verdict, evaluation.results["endurance_cycles"]) == ("measured", 1)
