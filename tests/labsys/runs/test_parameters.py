"""Results of earlier runs reach the frozen parameters of later ones, and shape their plans."""

import pytest

from instruments.simulator import SimulationOptions, simulate
from labsys.runs.evaluation import evaluate_run
from labsys.runs.parameters import known_values
from labsys.runs.sample_history import earlier_runs
from labsys.runs.start import enter_run
from procedures.steps import Profile
from tests.procedures.builders import walk
from tests.procedures.iec62660_1.support import BOX, at_soc, charged, pulse
from tests.support import factories

pytestmark = pytest.mark.django_db
STRONG = {**factories.LITHIUM, "max_discharge_current_a": 300}
NO_MAXIMUM_CURRENTS = {key: value for key, value in factories.LITHIUM.items() if not key.endswith("_current_a")}


def runs_of(*names, ratings=STRONG, **fields):
    ids = [f"iec62660-1-{name}" for name in names]
    campaign = factories.campaign(ids, [factories.sample(factories.battery_type(ratings))], **fields)
    return [campaign.runs.get(procedure_id=procedure_id) for procedure_id in ids]


def started(run, **settings):
    """The campaign may have started it already, on the rig of the run before."""
    run.refresh_from_db()
    return factories.started_run(run, settings=settings) if run.status == "planned" else run


def results_of(run, file=None, **settings):
    run = factories.finish(started(run, **settings), file and file.build())
    assert run.verdict == "measured"
    return run.evaluation.document["results"]


def plan_of(run):
    return run.plan()


def discharge_of_60_ah_at_3_5_v():
    return charged().discharge(20, hours=3, volts=(4.2, 2.8))


def test_mass_and_volume_give_the_densities_of_a_later_run():
    size, energy = runs_of("dimensions-mass", "energy")
    enter_run(factories.user(), size, BOX, [])
    evaluate_run(size.pk)
    on_a_real_rig = known_values(energy, earlier_runs(size.sample, simulated=False), {})
    assert (on_a_real_rig.values["volume_l"], on_a_real_rig.origins["volume_l"]) == (0.45, str(size))

    # A simulated run takes no result of a real one, but the sample has kept what was entered.
    results = results_of(energy, discharge_of_60_ah_at_3_5_v())
    assert BOX.items() <= energy.parameters.items()
    assert (results["energy_density_wh_kg"], results["energy_density_wh_l"]) == (233, 467)  # of 210 Wh


def test_wed_sets_the_test_power_and_of_a_list_of_cds_only_the_warm_one_is_carried():
    short = {"iec62660-1-cycle-life-bev": {"blocks": 1, "block_days": 0.01}}
    energy, dynamic, life = runs_of("energy", "dynamic-capacity", "cycle-life-bev", settings=short)
    results_of(energy, discharge_of_60_ah_at_3_5_v())
    results = results_of(dynamic)
    assert (results["temperature_c"], results["test_power_w"]) == ([25, 45], 630)
    warm_ah = results["dynamic_capacity_ah"][1]
    life = started(life)
    assert (life.parameters["energy_wh"], life.parameters["warm_dynamic_capacity_ah"]) == (210, warm_ah)

    steps = walk(plan_of(life), lambda step: {"end_voltage_v": 3.5, "min_voltage_v": 3.5, "max_voltage_v": 3.5})
    profiles = [step for step in steps if isinstance(step, Profile)]
    assert {min(pulse.setpoint.value for pulse in step.pulses) for step in profiles} == {-630}
    assert {step.label.tags["temperature_c"] for step in profiles if step.label.role == "dynamic"} == {25}
    phase_3 = next(step for step in profiles if step.label.role == "profile-a")
    assert phase_3.finish_repeat_after.discharged_ah == pytest.approx(warm_ah / 2)


def test_an_estimate_at_one_condition_spares_the_power_test_that_condition_only():
    line, power = runs_of("current-voltage", "power", ratings=NO_MAXIMUM_CURRENTS)
    file = at_soc()
    for amps in (-20, 20, -60, 60, -120, 120, -300, 300):
        pulse(file, amps, 3.7 + amps * 0.001)
    results_of(line, file, soc_pct=50, test_temperature_c=25)
    power = started(power)
    keys = ("discharge_current_a", "charge_current_a", "at_soc_pct", "at_temperature_c")
    assert [power.parameters[f"estimated_{key}"] for key in keys] == pytest.approx([900, 500, 50, 25])
    assert power.parameters.get("max_discharge_current_a") is None

    steps = walk(plan_of(power), lambda step: {"end_current_a": step.setpoint.value})
    pulses = [step for step in steps if step.label.role.endswith("pulse")]
    pulsed_at = {(step.label.tags["soc_pct"], step.label.tags["temperature_c"]) for step in pulses}
    assert pulsed_at == {(20, 25), (80, 25), (50, 40), (50, 0), (50, -20)}
    assert max(abs(step.setpoint.value) for step in pulses) == 300  # 5 It, never an estimate


def test_the_estimates_of_a_matrix_stay_lists_and_each_keeps_its_condition():
    line, power = runs_of("current-voltage", "power", ratings=NO_MAXIMUM_CURRENTS)
    estimates = results_of(line)
    power = started(power)
    assert len(set(estimates["max_discharge_current_a"])) == 6
    assert power.parameters["estimated_discharge_current_a"] == estimates["max_discharge_current_a"]
    listed = {key for key, value in power.parameters.items() if isinstance(value, list)}
    assert listed == {key for key in power.parameters if key.startswith("estimated_")}
    assert not any(step.setpoint.value for step in walk(plan_of(power)))
    results = factories.finish(power).evaluation.document["results"]
    assert results["power_w"] == pytest.approx([2.8 * amps for amps in estimates["max_discharge_current_a"]], rel=0.005)
    assert (results["soc_pct"], results["temperature_c"]) == (estimates["soc_pct"], estimates["temperature_c"])

    cold = power.procedure.parameters.parse({**power.parameters, "soc_pct": 50, "test_temperature_c": 0})
    one = power.procedure.evaluate(simulate(power.procedure, cold, SimulationOptions()), cold)
    assert one.results["power_w"] == results["power_w"][results["temperature_c"].index(0)]
