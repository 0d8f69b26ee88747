import json
import re

import pytest

from instruments.preflight.step_table import step_table
from labsys.cli import main
from procedures.catalogue import PROCEDURES, get_procedure
from tests.support import factories

WRITTEN = """
Repeat 300 times:
    Charge at C/2 until 4.2 V
    Hold at 4.2 V until C/20
    Rest for 30 minutes
    Discharge at 12.5 W until 3 V
Discharge at 2 Ohm for 90 seconds
"""


def table_of(procedure_id, **settings):
    procedure = get_procedure(procedure_id)
    return step_table(procedure, procedure.parameters.parse(procedure.example(settings) | settings))


def test_a_written_procedure_has_real_values_a_loop_and_no_branch(tmp_path, capsys):
    (path := tmp_path / "cycle.txt").write_text(WRITTEN)
    cell = {"chemistry": "li-ion", "rated_capacity_ah": 5, "min_voltage_v": 2.8, "max_voltage_v": 4.2}
    assert main(["procedures", str(path), "--step-table", "--json", *(f"--set={k}={v}" for k, v in cell.items())]) == 0
    table = json.loads(capsys.readouterr().out)  # a written plan begins and ends with a short rest
    assert [(row["action"], row["setpoint"], row["ends"]) for row in table["rows"][1:-1]] == [
        ("Charge", "2.5 A", "V ≥ 4.1958 V"),  # 0.1 % short, since a source holds 4.2 V and never passes it
        ("Charge", "4.2 V", "I ≤ 0.25 A"),
        ("Rest", "", ""),
        ("Discharge", "12.5 W", "V ≤ 3 V"),
        ("Loop", "", ""),
        ("Discharge", "2 Ω", ""),
    ]
    assert [table["rows"][index]["time"] for index in (3, 6)] == ["0:30:00", "0:01:30"]
    assert table["rows"][5]["note"] == "Back to step 2: 300 times in all." and not table["branches"]


def test_no_example_value_gets_into_a_table(capsys):
    assert main(["procedures", "iec60254-1-capacity", "--step-table"]) == 2
    assert "nominal_capacity_ah" in capsys.readouterr().err


def test_a_capacity_that_may_be_tried_again_is_a_branch():
    table = table_of("iec60254-1-capacity", cells=6, nominal_capacity_ah=300)
    (row,) = (row for row in table.rows if row.action == "Discharge")
    assert (row.setpoint, row.ends, row.depends) == ("60 A", "V ≤ 10.2 V", True)  # CN / 5 h, to 6 × 1.70 V
    assert any(text.startswith(f"The result of step {row.number} decides") for text in table.branches)


def test_a_recharge_that_goes_by_the_discharge_is_marked_wherever_it_stands():
    table = table_of("iec60254-1-endurance")
    recharges = [row for row in table.rows if "Ah put in" in row.ends]
    assert len(recharges) > 1 and all(row.depends for row in recharges)
    first = recharges[0].number  # the discharge stands just before it
    assert re.search(
        rf"values of steps? {first}[, 0-9]* depend on the result of step {first - 1}\.", str(table.branches)
    )
    assert any("50 times in all" in row.note for row in table.rows) and "but the test does not" in str(table.branches)


def test_a_profile_is_written_out_pulse_by_pulse():
    rows = table_of("iec61982-2-dynamic-capacity").rows
    loop = next(index for index, row in enumerate(rows) if row.action == "Loop")
    assert [(row.action, row.time) for row in rows[loop - 3 : loop]] == [
        ("Discharge", "0:00:10"),
        ("Discharge", "0:00:20"),
        ("Rest", "0:00:30"),
    ]
    assert f"Back to step {loop - 2}: again and again" in rows[loop].note


@pytest.mark.parametrize("procedure_id", [key for key, procedure in PROCEDURES.items() if procedure.needs_rig])
def test_every_procedure_has_a_table_in_which_each_load_has_a_level_and_a_time(procedure_id):
    table = table_of(procedure_id)
    loads = [row for row in table.rows if row.action in ("Charge", "Discharge")]
    assert loads and all(row.setpoint and row.time for row in loads)
    assert table.branches or not ("life" in procedure_id or "endurance" in procedure_id)


@pytest.mark.django_db
def test_the_start_page_prints_the_table_without_a_rig_and_starts_nothing(client):
    client.force_login(factories.user())
    run = factories.campaign().runs.get()
    assert "Step table for a cycler" in client.get(f"/start/plan/?run={run.pk}").text
    page = client.post(f"/start/plan/?run={run.pk}", {"action": "step-table"}).text
    run.refresh_from_db()
    assert "<td>40 A</td>" in page and "This plan depends on results" in page and run.status == "planned"
