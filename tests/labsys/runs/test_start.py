from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.utils import timezone

from labsys.runs.models import Run
from labsys.runs.start import enter_run, record_deviation, start_run
from labsys.samples.use_cases import save_battery_type
from labsys.series.models import Series
from procedures.errors import InputError
from tests.support import factories

pytestmark = pytest.mark.django_db
CAPACITY, RETENTION, HIGH_RATE, ENDURANCE = (
    f"iec60254-1-{name}" for name in ("capacity", "charge-retention", "high-rate", "endurance")
)


def planned(procedure_id, sample=None):
    return factories.campaign([procedure_id], sample and [sample]).runs.get()


def test_a_run_keeps_the_ratings_that_it_started_with():
    run = factories.started_run()
    save_battery_type(factories.user(), run.sample.battery_type, ratings={**factories.LEAD, "nominal_capacity_ah": 999})
    run.refresh_from_db()
    assert (run.status, run.ratings["nominal_capacity_ah"], run.parameters["nominal_capacity_ah"]) == (
        "queued",
        200,
        200,
    )


def test_a_busy_rig_is_named_and_nothing_is_started():
    first, second = factories.started_run(), planned(CAPACITY)
    with pytest.raises(InputError, match=f"Simulator 1 is busy with Run {first.pk}"):
        factories.started_run(second, first.rig)
    assert (Run.objects.get(pk=second.pk).status, Series.objects.count()) == ("planned", 1)


def test_a_sample_is_on_one_rig_at_a_time():
    with pytest.raises(InputError, match="is busy with"):
        factories.started_run(planned(CAPACITY, factories.started_run().sample))


@pytest.mark.django_db(transaction=True)
def test_of_four_starts_at_once_on_one_rig_exactly_one_wins():
    runs, rig = [planned(CAPACITY) for _ in range(4)], factories.simulator()

    def start(run):
        try:
            return factories.started_run(run, rig).status
        except InputError:
            return "refused"
        finally:
            connection.close()

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(start, runs)) == ["queued", "refused", "refused", "refused"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"colour": 1}, "colour: unknown parameter"), ({"cells": 2}, "enter it on the battery type")],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        factories.started_run(settings=settings)


def test_nothing_starts_until_the_checklist_is_confirmed():
    with pytest.raises(InputError, match="Confirm the checklist"):
        start_run(factories.user(), planned(CAPACITY), factories.simulator(), {}, confirmed=False)


@pytest.mark.parametrize(
    ("fields", "cause"), [({"blocked_reason": "On?"}, "is blocked"), ({"in_service": False}, "out of service")]
)
def test_an_unusable_rig_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        factories.started_run(rig=factories.simulator(**fields))


def test_a_later_test_needs_a_passed_capacity_test():
    with pytest.raises(InputError, match="must be passed first, and .* has not passed it"):
        factories.started_run(planned(HIGH_RATE))
    failed = factories.finished_run(sim_capacity_pct=70)
    with pytest.raises(InputError, match=f"failed it in Run {failed.pk}"):
        factories.started_run(planned(HIGH_RATE, failed.sample))


def test_a_simulated_pass_is_no_prerequisite_for_a_real_run_nor_the_reverse():
    passed = factories.finished_run()
    Run.objects.filter(pk=passed.pk).update(simulated=False)
    with pytest.raises(InputError, match="has not passed it"):
        factories.started_run(planned(HIGH_RATE, passed.sample))


def test_the_actual_capacity_is_passed_on():
    passed = factories.finished_run()
    retention = factories.started_run(planned(RETENTION, passed.sample))
    assert retention.parameters["actual_capacity_ah"] == passed.evaluation.document["results"]["actual_capacity_ah"]


def test_a_typed_capacity_in_place_of_the_measured_one_needs_a_deviation():
    with pytest.raises(InputError, match="Ca is given as 201, but Run .* measured"):
        factories.started_run(planned(RETENTION, factories.finished_run().sample), settings={"actual_capacity_ah": 201})


def test_a_run_is_told_the_campaigns_number_of_samples():
    battery_type = factories.battery_type()
    campaign = factories.campaign(["iec61982-1-capacity"], [factories.sample(battery_type) for _ in range(2)])
    assert factories.started_run(campaign.runs.first()).parameters["sample_count"] == 2


def test_the_standards_order_binds():
    sample = factories.finished_run().sample
    runs = factories.campaign([RETENTION, HIGH_RATE], [sample]).runs
    with pytest.raises(InputError, match="“Charge retention” comes first"):
        factories.started_run(runs.get(procedure_id=HIGH_RATE))


def test_a_sample_that_a_destructive_test_has_used_is_refused_even_to_an_engineer():
    used = factories.finished_run()
    Run.objects.filter(pk=used.pk).update(procedure_id=ENDURANCE)
    with pytest.raises(InputError, match="was used up by"):
        start_run(
            factories.user("engineer"),
            planned(CAPACITY, used.sample),
            used.rig,
            {},
            confirmed=True,
            deviation_reason="x",
        )


def test_an_old_sample_needs_an_engineers_deviation():
    run = planned(CAPACITY, factories.sample(manufactured_on=timezone.localdate() - timedelta(days=93)))
    rig = factories.simulator()
    with pytest.raises(InputError, match="within 92 days. To go ahead anyway") as refusal:
        factories.started_run(run, rig)
    with pytest.raises(PermissionDenied):
        start_run(factories.user(), run, rig, {}, confirmed=True, deviation_reason="In a hurry")
    record_deviation(factories.user("engineer"), run, [str(refusal.value).partition(" To go")[0]], "Customer agrees")
    assert [(d["reason"], d["by"]) for d in factories.started_run(run, rig).deviations] == [
        ("Customer agrees", "engineer")
    ]


def test_mass_and_size_are_entered_without_a_rig_and_reach_later_runs():
    campaign = factories.campaign(["iec62660-1-dimensions-mass", "iec62660-1-energy"])
    entered, energy = campaign.runs.order_by("pk")
    values = {"mass_kg": 0.9, "shape": "prismatic", "width_mm": 100, "thickness_mm": 20, "height_mm": 50}
    assert enter_run(factories.user(), entered, values, []).status == "finished"
    assert factories.started_run(energy).parameters["mass_kg"] == 0.9


def test_part_of_a_destructive_test_needs_a_deviation():
    used = factories.finished_run()
    Run.objects.filter(pk=used.pk).update(procedure_id=ENDURANCE, status="stopped")
    with pytest.raises(InputError, match="part of a destructive test.*must record a deviation"):
        factories.started_run(planned(CAPACITY, used.sample))


def test_a_test_that_comes_earlier_in_the_standard_cannot_follow_a_later_one():
    later = factories.finished_run()
    Run.objects.filter(pk=later.pk).update(procedure_id=HIGH_RATE)
    with pytest.raises(InputError, match="puts this test before “High-rate discharge”"):
        factories.started_run(planned(CAPACITY, later.sample))
