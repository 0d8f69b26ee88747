import pytest

from labsys.reports.content.plots import _chart
from labsys.reports.printed import result_text, table_rows


def capacities(values, rows=()):
    """Of a lithium cell, whose standard rounds them to three figures."""
    columns = [{"key": "temperature_c"}, {"key": "capacity_ah"}]
    table = {"columns": columns, "rows": [list(row) for row in rows]}
    return {"procedure": "iec62660-1-capacity", "results": {"capacity_ah": values}, "tables": [table]}


@pytest.mark.parametrize(
    ("document", "text"),
    [
        (capacities(52.0), "52.0"),
        (capacities([52.0], [(25, 52.0)]), "52.0"),
        (capacities([52.0, 48.5]), "52.0, 48.5"),  # printed nowhere else
        (capacities([52.0, 48.5], [(25, 52.0), (10, None), (0, 48.5)]), "48.5 to 52.0 (2 values)"),
        (capacities([52.0, 52.0], [(25, 52.0), (0, 52.0)]), "52.0 (2 values)"),
        (capacities([60.0 - n for n in range(13)]), "48.0 to 60.0 (13 values)"),
    ],
)
def test_a_list_is_printed_as_its_range_if_it_is_long_or_in_a_table(document, text):
    assert result_text(document, "capacity_ah") == text


def test_a_long_table_keeps_both_of_its_ends():
    document = capacities([], [(n, 50.0) for n in range(201)])
    rows = table_rows(document, document["tables"][0])
    assert [row[0] for row in (rows[0], *rows[49:52], rows[-1])] == ["0", "49", "…", "151", "200"]


def test_a_plot_with_one_line_names_the_condition_that_it_holds_for():
    chart = {"title": "Power", "x_title": "", "y_title": "", "limit": None}
    captions = [_chart({**chart, "lines": [{"name": name, "x": [1], "y": [1]}]})["caption"] for name in ("25 °C", "P")]
    assert captions == ["Power (25 °C)", "Power"]


def test_an_ending_is_printed_with_its_meaning():
    document = {"procedure": "iec62660-1-cycle-life-bev", "results": {"termination": "B"}, "tables": []}
    assert result_text(document, "termination") == "B (below 80 %)"
