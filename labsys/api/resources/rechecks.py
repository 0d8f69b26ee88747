"""What today's rules make of the runs and reports that an earlier version judged."""

from dataclasses import asdict
from typing import Any

from rest_framework import serializers
from rest_framework.decorators import action

from labsys.api.pagination import PageQuery
from labsys.api.request_models import ABSENT, Id
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.rechecks import summary
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.reports.models import Report
from labsys.reports.result_changes import ResultChange
from procedures.checks import Verdict


class RecheckSerializer(ReadOnlySerializer):
    serial = Typed(str, source="run.sample.serial")
    procedure = Typed(str, source="run.procedure_id")
    outcome = Typed(RecheckOutcome)
    old_verdict = Typed(Verdict | None)
    new_verdict = Typed(Verdict | None, help_text="Null if the test is refused today, or could not be checked.")
    changes = Typed(list[ResultChange], help_text="The results that differ, as they are printed.")
    remarks = Typed(list[str])
    is_superseded = Typed(bool, help_text="The run has been evaluated again; a report still rests on the old verdict.")

    class Meta:
        model = Recheck
        fields = ["id", "run", "serial", "procedure", "outcome", "old_verdict", "new_verdict", "changes", "remarks"]
        fields += ["is_superseded", "checked_at"]

    def to_representation(self, recheck: Recheck) -> dict[str, Any]:
        verdicts = {"old_verdict": recheck.old_verdict or None, "new_verdict": recheck.new_verdict or None}
        return {**super().to_representation(recheck), **verdicts}


class ReportRecheckSerializer(serializers.Serializer):
    report = Typed(int)
    reference = Typed(str)
    old_verdict = Typed(Verdict)
    new_verdict = Typed(Verdict | None, help_text="What a revision would say once the runs are evaluated again.")
    runs = Typed(list[int], help_text="Those that differ.")

    def to_representation(self, report: Report) -> dict[str, Any]:
        return summary.report_change(report)


class RecheckQuery(PageQuery):
    run: Id = ABSENT
    outcome: list[RecheckOutcome] = ABSENT


class Rechecks(Resource):
    queryset = Recheck.objects.select_related("run__sample")

    @operation(Role.VIEWER, RecheckSerializer, query=RecheckQuery)
    def list(self) -> Any:
        """List the runs whose verdict or results would differ under today's rules, with the old and the new."""
        return self.rows().filter(pk__in=Recheck.objects.differing())

    @action(["get"], detail=False)
    @operation(Role.VIEWER, ReportRecheckSerializer, query=PageQuery)
    def reports(self) -> Any:
        """List the issued reports that rest on such a run."""
        return summary.affected_reports()

    @action(["get"], detail=False)
    @operation(Role.VIEWER, summary.RecheckTotals)
    def totals(self) -> dict[str, Any]:
        """How many runs and reports would differ. The lists are complete once `waiting` is 0."""
        return asdict(summary.totals())
