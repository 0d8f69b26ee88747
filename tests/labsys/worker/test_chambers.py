"""What a bench worker does with chambers and with the charge that a sample has had, in procedures of the standards."""

from contextlib import ExitStack
from dataclasses import asdict

import pytest

from instruments.emulators import EmulatedBench
from labsys.runs import control
from labsys.runs.start import start_run
from labsys.series.reading import recording_of
from labsys.worker.models import ChamberHold, Lease
from procedures.ratings import Ratings
from tests.labsys.worker.test_run_pool import reaches
from tests.support import factories
from tests.support.drill import rig_of
from tests.support.servers import wait_until

RATINGS = factories.LEAD | {"max_temperature_c": 45}
WARM = {"chamber_temperature_c": 35}


@pytest.fixture
def new_bench(new_pool):
    pool = new_pool("local")
    with ExitStack() as stack:

        def make(**options):
            options = {"power": "ea-psb", "scan_period_s": 0.2, "soc_pct": 50} | options
            return stack.enter_context(EmulatedBench(Ratings.parse(RATINGS), **options))

        yield make
        pool.shut_down(10)


def charging(bench, settings, sample=None, rig=None):
    """The capacity test of IEC 60254-1 in its first charge."""
    run = factories.campaign(samples=[sample or factories.sample(factories.battery_type(RATINGS))]).runs.get()
    rig = rig or rig_of(map(asdict, bench.setups()))
    start_run(factories.user("engineer"), run, rig, settings, confirmed=True, deviation_reason="Emulated.")

    def has_begun():
        for prompt in run.prompts.filter(answered_at=None):
            control.answer_prompt(
                factories.user(), prompt, {entry["key"]: entry["example"] for entry in prompt.entries}
            )
        return bench.output_on or run.alarms.exists()

    wait_until(has_begun, 30, "the charge")
    return run


def stopped(run):
    control.stop_run(factories.user(), run)
    return reaches(run, status="stopped")


def test_a_hot_battery_cools_its_chamber_trips_its_neighbour_and_is_watched_until_it_is_resumed(new_bench):
    hot_bench = new_bench(chamber="watlow-f4t")
    other_bench, chamber = new_bench(chamber=hot_bench.chamber), hot_bench.chamber
    hot, other = charging(hot_bench, WARM), charging(other_bench, WARM)
    assert chamber.setpoint_c == 35

    hot_bench.scanner.probe_c = 52
    assert "has been set to 25 °C" in reaches(hot, status="tripped").alarms.get().text
    assert f"{hot} on {hot.rig} has tripped on temperature" in reaches(other, status="tripped").alarms.get().text
    assert chamber.setpoint_c == 25 and not hot_bench.output_on and not other_bench.output_on

    hot_bench.scanner.probe_c = 70
    reaches(hot, alarms__text__contains="has reached 70.0 °C", state__temperature_c__gt=69)
    wait_until(lambda: recording_of(hot.series).rows().probes_c[0][-1] > 69, 10, "a hot sample")

    control.resume_run(factories.user(), other)
    reaches(other, state__step_text__contains=f"run {hot.pk} has tripped on temperature")
    assert chamber.setpoint_c == 25 and not other_bench.output_on

    hot_bench.clear()
    reaches(hot, state__temperature_c__lt=30)
    control.resume_run(factories.user(), hot)
    wait_until(lambda: hot_bench.output_on and other_bench.output_on, 30, "both charges")
    assert chamber.setpoint_c == 35

    stopped(hot)
    assert chamber.setpoint_c == 35
    assert "has been set to 25 °C" in stopped(other).events.filter(kind="note").latest("pk").text
    assert chamber.setpoint_c == 25


def test_a_resumed_run_that_sets_no_temperature_no_longer_closes_the_chamber(new_bench):
    bench = new_bench(chamber="watlow-f4t")
    run = charging(bench, {})
    bench.scanner.probe_c = 52
    reaches(run, status="tripped", chamber_hold__closed_because__gt="")
    bench.clear()
    reaches(run, state__temperature_c__lt=30)
    control.resume_run(factories.user(), run)
    reaches(run, status="running")
    assert not ChamberHold.objects.exists() and not bench.chamber.running


@pytest.mark.parametrize(("wish", "running", "setpoint_c"), [("stop", False, 35), ("keep", True, 35)])
def test_after_its_last_run_a_chamber_does_what_its_settings_say(new_bench, wish, running, setpoint_c):
    bench = new_bench(chamber="espec")
    setups = [*bench.setups()[:-1], bench.chamber.setup(after_last_run=wish)]
    stopped(charging(bench, WARM, rig=rig_of(map(asdict, setups))))
    assert (bench.chamber.running, bench.chamber.setpoint_c) == (running, setpoint_c)


@pytest.mark.parametrize("discharged_elsewhere", [False, True])
def test_the_charge_put_in_is_counted_across_a_samples_runs(new_bench, discharged_elsewhere):
    bench = new_bench(soc_pct=100 if discharged_elsewhere else 50)
    first = stopped(charging(bench, {}))
    lease = Lease.objects.get(run=first)
    lease.checkpoint |= {"charged_ah": 399.99, "last_charge": None, "voltage_v": bench.state()["voltage_v"]}
    lease.save()  # as after a day's charging: the limit is twice the 200 Ah
    if discharged_elsewhere:
        bench.sample.battery.soc = 0.05
        wait_until(lambda: bench.state()["voltage_v"] < lease.checkpoint["voltage_v"] - 0.7, 10, "a lower voltage")
    second = charging(bench, {}, first.sample, first.rig)
    if not discharged_elsewhere:
        assert (
            "400 Ah of that went in during the sample's earlier runs" in reaches(second, status="tripped").status_reason
        )
        control.resume_run(factories.user(), second)
    since_s = reaches(second, status="running", state__current_a__gt=39).state.test_time_s
    reaches(second, status="running", state__test_time_s__gt=since_s + 2.5)  # 0.01 Ah go in each second
    assert second.alarms.count() == (not discharged_elsewhere)


@pytest.mark.parametrize(("chamber", "model"), [("watlow-f4t", "part_number"), ("espec", "controller")])
def test_a_chamber_known_by_its_address_alone_is_taken_up_but_another_model_is_not(new_bench, chamber, model):
    bench = new_bench(chamber=chamber)
    run = charging(bench, WARM)

    def resumed_with(identities):
        bench.scanner.probe_c = 52
        reaches(run, status="tripped", state__step_role="pause")
        bench.clear()
        reaches(run, state__temperature_c__lt=30)
        Lease.objects.update(identities=identities)
        control.resume_run(factories.user(), run)

    *others, today = Lease.objects.get().identities
    resumed_with([*others, today.partition(",")[0]])  # as version 0.1.0 stored it
    wait_until(lambda: bench.output_on, 30, "the charge")
    setattr(bench.chamber, model, "OTHER0000000000")
    resumed_with([*others, today])
    reaches(run, status="tripped", status_reason__contains="but the run began with")
