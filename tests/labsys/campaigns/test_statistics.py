import pytest

from labsys.campaigns.statistics import scatter_of
from tests.support import factories

pytestmark = pytest.mark.django_db


def test_scatter_is_the_sample_standard_deviation_of_valid_runs():
    runs = [factories.finished_run("iec62660-1-capacity") for _ in range(4)]
    for run, capacity_ah in zip(runs, [58, 60, 62, 5], strict=True):
        run.evaluation.document["results"] = {"capacity_ah": capacity_ah}
    runs[-1].verdict = "invalid"
    (row,) = scatter_of(runs)
    assert (row.count, row.mean, row.deviation, row.lowest, row.highest) == (3, 60, 2, 58, 62)


def test_scatter_pairs_values_by_their_condition_not_their_place():
    runs = [factories.finished_run("iec62660-1-capacity") for _ in range(2)]
    runs[0].evaluation.document["results"] = {"capacity_ah": [60, 50, 63], "temperature_c": [25.0, 0.0, 45.0]}
    runs[1].evaluation.document["results"] = {"capacity_ah": [54, 62], "temperature_c": [0.0, 25.0]}
    means = {row.result.name: row.mean for row in scatter_of(runs)}
    assert means == {"Capacity at 25 °C": 61, "Capacity at 0 °C": 52}
