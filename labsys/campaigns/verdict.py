"""A campaign's verdict: the run that counts for each sample and procedure, and one verdict over them all."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from labsys.campaigns.models import Campaign
from labsys.runs.models import Run, RunStatus
from labsys.runs.sample_history import DECIDED, GOOD
from labsys.samples.models import Sample
from procedures.checks import Check, Kind, Status, Verdict
from procedures.procedure import Procedure


@dataclass(frozen=True)
class Cell:
    """A cell of the campaign's table: the runs of one sample and one procedure."""

    procedure: Procedure[Any]
    runs: Sequence[Run]  # oldest first, without cancelled ones

    @cached_property
    def counted(self) -> Run | None:
        """The run that counts: the first failure, else the latest good run, else the latest that ended.

        Once a real run has started, simulated ones no longer count.
        """
        ended = [run for run in self.runs if run.has_ended]
        if any(run.started_at and not run.simulated for run in self.runs):
            ended = [run for run in ended if not run.simulated]
        failed = [run for run in ended if run.verdict == Verdict.FAIL]
        good = [run for run in ended if run.verdict in GOOD]
        return next(iter(failed[:1] + good[-1:] + ended[-1:]), None)

    @property
    def pending(self) -> Run | None:
        return next((run for run in self.runs if not run.has_ended), None)


@dataclass(frozen=True)
class CampaignVerdict:
    rows: Sequence[tuple[Sample, Sequence[Cell]]]
    checks: Sequence[Check]  # on the campaign as a whole
    verdict: Verdict

    @property
    def counted_runs(self) -> list[Run]:
        return [cell.counted for _, cells in self.rows for cell in cells if cell.counted]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.counted_runs)

    @property
    def cell_count(self) -> int:
        return sum(len(cells) for _, cells in self.rows)

    @property
    def decided_count(self) -> int:
        return sum(run.verdict in DECIDED for run in self.counted_runs)


def verdict_of(campaign: Campaign) -> CampaignVerdict:
    """Work out a campaign's verdict. It makes no query if `samples`, `runs` and `battery_type` are loaded."""
    runs = defaultdict(list)
    for run in sorted(campaign.runs.all(), key=lambda run: run.pk):
        if run.status != RunStatus.CANCELLED:
            runs[run.sample_id, run.procedure_id].append(run)
    samples = sorted(campaign.samples.all(), key=lambda sample: sample.pk)
    rows = [(sample, [Cell(p, runs[sample.pk, p.id]) for p in campaign.procedures]) for sample in samples]
    checks, verdicts = [], []
    for column, procedure in enumerate(campaign.procedures):
        cells = [row[column] for _, row in rows]  # one whose run was cancelled leaves the campaign incomplete
        checks += _sample_count(campaign, procedure, len(cells))
        verdicts += [cell.counted.verdict if cell.counted and not cell.pending else _open(cell) for cell in cells]
    enough = all(check.status is Status.MET for check in checks)
    return CampaignVerdict(rows, checks, _overall(verdicts, enough))


def _open(cell: Cell) -> str:
    failed = cell.counted and cell.counted.verdict == Verdict.FAIL
    return Verdict.FAIL if failed else Verdict.INCOMPLETE


def _sample_count(campaign: Campaign, procedure: Procedure[Any], samples: int) -> list[Check]:
    cells_each = campaign.battery_type.ratings.get("cells", 1)
    wanted = [(procedure.min_samples, samples, "samples"), (procedure.min_cells, samples * cells_each, "cells")]
    if procedure.min_monoblocs and campaign.battery_type.ratings.get("monobloc"):
        wanted = [(procedure.min_monoblocs, samples, "monoblocs"), (procedure.min_cells, cells_each, "cells in each")]
    return [
        Check(
            clause=procedure.clause,
            kind=Kind.CONDITION,
            status=Status.MET if present >= least else Status.VIOLATED,
            text=f"{procedure.title}: number of {things}",
            limit=f"≥ {least}",
            measured=str(present),
        )
        for least, present, things in wanted
        if least > 1
    ]


def _overall(verdicts: Sequence[str], enough_samples: bool) -> Verdict:
    """Combine the cells' verdicts. One failure decides; too few samples only leave the campaign incomplete."""
    for verdict in (Verdict.FAIL, Verdict.INVALID):
        if verdict in verdicts:
            return verdict
    if not enough_samples or not all(verdict in GOOD for verdict in verdicts):
        return Verdict.INCOMPLETE
    return Verdict.PASS if Verdict.PASS in verdicts else Verdict.MEASURED
