import pytest

from labsys.reports.result_changes import result_changes


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        (208.0, 208.004, None),
        (208, 208.0, None),
        (208.0, [208.0], None),
        (208.0, 208.01, ("208", "208.01")),
        (208.0, None, ("208", "–")),
        ([1.0, 2.0], [1.0, 2.0, 3.0], ("1, 2", "1, 2, 3")),
        ([1.0] * 20, [1.0] * 18 + [2.0, 1.0], ("1, 1", "2, 1")),
        ([1.0] * 20, [1.0] * 21, ("–", "1")),
    ],
)
def test_a_result_has_changed_if_it_would_be_printed_differently(old, new, shown):
    changes = result_changes("iec60254-1-capacity", {"capacity_ah": old}, {"capacity_ah": new, "added": 1.0})
    assert [(change["old"], change["new"]) for change in changes] == ([shown] if shown else [])
