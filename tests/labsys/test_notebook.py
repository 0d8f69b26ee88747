import re
from pathlib import Path

import pytest

from labsys import notebook
from tests.labsys.imports.support import cycles, table


def test_the_manuals_example_runs_and_gives_the_capacities(tmp_path, monkeypatch):
    example = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/notebook.md").read_text(), re.S)[1]
    monkeypatch.chdir(tmp_path)
    Path("export.csv").write_bytes(table(cycles(4.5, 5.2)))
    exec(example, names := {})
    data = names["data"]
    assert data.cycles["discharge_ah"].to_list() == pytest.approx([180, 208])
    assert (names["result"]["verdict"], names["result"]["results"]["capacity_ah"]) == ("pass", pytest.approx(208))
    assert data.samples["current_a"].min() == -40 and data.steps["kind"].to_list()[:2] == ["charge", "rest"]
    assert (data.pulses.height, data.suggestions["procedure"][0]) == (0, "iec60254-1-capacity")
    # 208 Ah over a straight 2.1 V
    assert data.curves("dq_dv", [2])["dq_dv_ah_per_v"].median() == pytest.approx(-208 / 2.1, rel=0.01)
    with pytest.raises(notebook.InputError, match="nominal_capacity_ah"):
        data.evaluate("iec60254-1-capacity")
