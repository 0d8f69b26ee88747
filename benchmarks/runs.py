"""Starting runs, many at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

from benchmarks.battery import RATINGS
from labsys.core.use_cases import serialised
from labsys.rigs.models import Rig
from labsys.runs.models import Run
from labsys.runs.readiness import readiness_on_rig
from labsys.runs.start import launch
from tests.support import factories


def start_runs(procedure_id: str, rigs: Sequence[Rig], settings: Mapping[str, Any]) -> list[Run]:
    """All in one transaction, with one pre-flight, and without the tests that ought to come before."""
    battery_type, tester = factories.battery_type(RATINGS), factories.user()
    with serialised():
        campaigns = [factories.campaign([procedure_id], [factories.sample(battery_type)]) for _ in rigs]
        runs = [campaign.runs.get(procedure_id=procedure_id) for campaign in campaigns]
        readiness = readiness_on_rig(runs[0], None, settings)
    with serialised():
        return [launch(run, rig, readiness, tester, []) for run, rig in zip(runs, rigs, strict=True)]
