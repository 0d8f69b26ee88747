import argparse
import sys
from dataclasses import asdict
from typing import Any

from labsys.cli import options
from labsys.cli.django_setup import set_up_django
from labsys.cli.output import print_columns, print_json
from procedures.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from labsys.operations.errors import database_errors_explained
    from labsys.operations.migrating import applied_migrations, known_migrations
    from labsys.rechecks import backlog, summary

    with database_errors_explained():
        if applied_migrations() != known_migrations():
            raise InputError("This version has not set the database up. Check LABSYS_HOME, or run `labsys upgrade`.")
        backlog.retry_unchecked()
        count = len(backlog.waiting())
        for number, recheck in enumerate(backlog.work_through(), 1):
            print(f"{number} of {count}, {recheck.run}: {recheck.get_outcome_display()}", file=sys.stderr)
        totals, runs, reports = summary.totals(), _runs(), _reports()
    if args.json:
        print_json({**asdict(totals), "runs": runs, "reports": reports})
        return 0
    for each in runs:
        _print_run(each)
    if reports:
        rows = [
            (r["reference"], r["old_verdict"], r["new_verdict"] or "–", ", ".join(map(str, r["runs"]))) for r in reports
        ]
        print_columns([("Issued report", "As issued", "Today", "Runs that differ"), *rows])
        print()
    print(totals.notice or "No run and no issued report would differ under today's rules.", "Nothing was changed.")
    return 0


def _runs() -> list[dict[str, Any]]:
    from labsys.rechecks.models import Recheck

    return [
        {
            "run": recheck.run_id,
            "serial": recheck.run.sample.serial,
            "procedure": recheck.run.procedure_id,
            "outcome": recheck.outcome,
            "old_verdict": recheck.old_verdict or None,
            "new_verdict": recheck.new_verdict or None,
            "changes": recheck.changes,
            "remarks": recheck.remarks,
            "is_superseded": recheck.is_superseded,
        }
        for recheck in Recheck.objects.differing().select_related("run__sample").order_by("run", "pk")
    ]


def _reports() -> list[dict[str, Any]]:
    from labsys.rechecks.summary import affected_reports, report_change

    return [report_change(report) for report in affected_reports().order_by("pk")]


def _print_run(found: dict[str, Any]) -> None:
    again = " (evaluated again since; a report still rests on the earlier evaluation)" * found["is_superseded"]
    print(f"Run {found['run']}, {found['procedure']}, sample {found['serial']}{again}")
    without = "not checked" if found["outcome"] == "unchecked" else "none"
    rows = [("", "Before", "Today"), ("Verdict", found["old_verdict"] or "none", found["new_verdict"] or without)]
    rows += [(" / ".join(filter(None, (c["name"], c["unit"]))), c["old"], c["new"]) for c in found["changes"]]
    print_columns(rows, "  ")
    print(*(f"  {remark}\n" for remark in found["remarks"]), sep="")
