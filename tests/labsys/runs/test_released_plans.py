"""A run under way at an upgrade replays its plan, so a plan that has been released must yield the same steps for good.

If this fails, keep the released plan in the procedure's `earlier_plans`, and make the change in a new one.
"""

import json
from dataclasses import replace

import pytest

from labsys.operations.version import labsys_version
from labsys.runs.models import Run
from procedures.catalogue import PROCEDURES
from procedures.errors import InputError
from tests.support import factories
from tests.support.lab import ROOT
from tests.support.plan_digests import digest

FIXTURES = ROOT / "tests" / "fixtures"
PINS = [json.loads(line) for path in sorted(FIXTURES.glob("plans-*.jsonl")) for line in path.read_text().splitlines()]


def test_this_version_has_pinned_its_plans():
    assert (FIXTURES / f"plans-{labsys_version()}.jsonl").exists(), "Run scripts/pin-plans."


@pytest.mark.parametrize("procedure_id", sorted({pin["procedure"] for pin in PINS}))
def test_a_released_plan_yields_the_steps_that_it_did_at_its_release(procedure_id):
    for pin in (pin for pin in PINS if pin["procedure"] == procedure_id):
        run = Run(procedure_id=procedure_id, plan_version=pin["plan_version"], parameters=pin["parameters"])
        found = {battery: digest(run.plan(), run.parameters, battery) for battery in pin["digests"]}
        assert found == pin["digests"], pin["parameters"]


@pytest.mark.django_db
def test_a_run_keeps_the_plan_that_it_began_with(monkeypatch):
    def shorter(parameters):
        yield replace(next(released.plan(parameters)), text="The new plan.")

    released, before = PROCEDURES["iec60254-1-capacity"], factories.started_run()
    changed = replace(released, plan=shorter, earlier_plans=[*released.earlier_plans, released.plan])
    monkeypatch.setitem(PROCEDURES, released.id, changed)
    after = factories.started_run()
    first_steps = [next(Run.objects.get(pk=run.pk).plan()).text for run in (before, after)]
    assert first_steps[0] != first_steps[1] == "The new plan."

    monkeypatch.setitem(PROCEDURES, released.id, released)
    with pytest.raises(InputError, match="newer labsys"):
        after.plan()
