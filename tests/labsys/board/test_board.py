from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from labsys.board.comparison import discharge_curve, mean_and_scatter
from labsys.reports.use_cases import draft_report
from labsys.rigs.models import Instrument
from labsys.runs.models import Run, RunState
from procedures.recording import Recording, Samples
from tests.support import factories

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def technician(client):
    client.force_login(factories.user())


def test_what_needs_a_person_comes_first(client):
    factories.simulator(name="A free")
    runs = {name: factories.started_run(rig=factories.simulator(name=name)) for name in ("B well", "C asks", "D alarm")}
    runs["C asks"].prompts.create(step_number=1, text="Dry the lid.")
    runs["D alarm"].alarms.create(text="Too hot.")
    today = timezone.localdate()
    for name, days in (("Meter", 10), ("Shunt", 90)):
        Instrument.objects.create(name=name).calibrations.create(
            certificate="1", calibrated_on=today - timedelta(days=300), due_on=today + timedelta(days=days)
        )
    context = client.get("/").context
    assert [tile.rig.name for tile in context["tiles"]] == ["D alarm", "C asks", "B well", "A free"]
    assert list(dict.fromkeys(need.title.partition(",")[0] for need in context["needs"])) == [
        "The lab's computers",  # no worker runs in this test
        "Alarm: D alarm",
        "Waiting: C asks",
        "Calibration due: Meter",
    ]


def test_other_pages_count_alarms_and_prompts_in_their_head(client):
    assert 'hx-get="/attention/"' in client.get("/samples/").text
    assert not client.get("/attention/").text.strip()
    twice, acknowledged, asking, ended = (factories.started_run() for _ in range(4))
    for text in ("Too hot.", "Still too hot."):
        twice.alarms.create(text=text)
    for run in (asking, ended):
        run.prompts.create(step_number=1, text="Dry the lid.")
    Run.objects.filter(pk__in=[twice.pk, acknowledged.pk]).update(status="tripped")
    Run.objects.filter(pk=ended.pk).update(status="stopped")
    head = client.get("/attention/").text
    assert "2 alarms" in head and "1 waiting" in head


def test_the_board_makes_as_many_queries_for_ten_rigs_as_for_one(
    client, django_assert_num_queries, django_assert_max_num_queries
):
    factories.started_run()
    with django_assert_max_num_queries(20) as one:
        client.get("/")
    count = len(one)
    for _ in range(9):
        factories.started_run()
    with django_assert_num_queries(count):
        client.get("/")


def test_one_box_finds_samples_campaigns_runs_and_reports(client):
    sample = factories.sample(serial="QX-100%")
    campaign = factories.campaign(samples=[sample], name="Order qx-1")
    run = factories.finish(factories.started_run(campaign.runs.get()))
    report = draft_report(factories.user(), run)
    factories.sample(serial="QX-1000")
    context = client.get("/search/", {"q": "x-100%"}).context
    assert (context["samples"], context["runs"], context["reports"]) == ([sample], [run], [report])
    assert client.get("/search/", {"q": "order QX"}).context["campaigns"] == [campaign]
    assert client.get("/search/", {"q": f"run {run.pk}"}).context["runs"] == [run]
    assert client.get("/search/", {"q": "qx-100%"}).url == sample.get_absolute_url()


def test_voltage_over_capacity_is_per_cell():
    columns = {
        "time_s": np.array([0, 1800, 3600.0]),
        "voltage_v": np.array([13, 12, 10.8]),
        "current_a": np.array([0, -10, -10.0]),
    }
    assert discharge_curve(Recording.from_samples(Samples(columns)), 0, 3600, cells=6) == {"x": [5, 10], "y": [2, 1.8]}


def test_mean_and_scatter_leave_out_invalid_runs():
    lines = [{"x": [0, 10], "y": [y, y], "counts": y < 9, "group": ""} for y in (1, 2, 3, 50)]
    band, mean = mean_and_scatter(lines)
    assert (set(mean["y"]), set(band["y"])) == ({2}, {1, 3})


def test_comparing_across_chemistries_warns(client):
    factories.finished_run(), factories.finished_run("iec62660-1-energy")
    page = client.get("/compare/", {"run": list(Run.objects.values_list("pk", flat=True))})
    assert "these are Lead-acid and Li-ion" in page.text


@pytest.mark.parametrize(
    ("status", "before", "rested_h", "warning"),
    [
        ("running", "charge", 2, None),
        ("running", "charge", 21, "The discharge must begin within 3 h."),
        ("paused", "charge", 2, "The discharge must begin within 22 h."),
        ("paused", "charge", 25, "It has closed."),
        ("paused", "capacity", 21, None),
    ],
)
def test_the_24_hours_between_charge_and_discharge_are_watched(client, status, before, rested_h, warning):
    run = factories.started_run()
    run.series.steps.create(count=1, role=before, start_s=0)
    run.series.steps.create(count=2, role="rest", start_s=36_000)
    Run.objects.update(status=status)
    now = {"seen_at": timezone.now(), "test_time_s": 36_000 + rested_h * 3600}
    RunState.objects.update(step_role="rest", step_started_s=36_000, **now)
    needs = client.get("/").context["needs"]
    assert next((need.text for need in needs if need.title.startswith("Rest window")), None) == warning
