from dataclasses import asdict
from typing import Any

from django.db.models import F
from django.http import Http404, StreamingHttpResponse
from rest_framework.decorators import action
from typing_extensions import TypedDict

from labsys.accounts.requests import public_url
from labsys.api.files import ANY_FILE
from labsys.api.pagination import PageQuery
from labsys.api.request_models import all_referred, referred
from labsys.api.resources import run_serializers, series
from labsys.api.resources.readiness import ReadinessQuery, RunReadiness, readiness_of
from labsys.api.resources.run_serializers import RunSerializer
from labsys.api.views import Resource, operation
from labsys.campaigns import use_cases
from labsys.campaigns.models import Campaign
from labsys.core.roles import Role
from labsys.imports.exports import export_response, exports_of
from labsys.rigs.models import Instrument, Rig
from labsys.runs import control, start
from labsys.runs.charts import life_progress
from labsys.runs.models import Run, RunState
from labsys.samples.models import Sample


class StoppedRuns(TypedDict):
    runs: list[int]


class Runs(Resource):
    queryset = (
        Run.objects.select_related("started_by")
        .prefetch_related("instruments")
        .annotate(
            serial=F("sample__serial"),
            sample_external_id=F("sample__external_id"),
            campaign_external_id=F("campaign__external_id"),
            results=F("evaluation__document__results"),
        )
    )

    @operation(Role.VIEWER, RunSerializer, query=run_serializers.RunQuery)
    def list(self) -> Any:
        """List runs."""
        return self.rows()

    @operation(Role.TECHNICIAN, RunSerializer, body=run_serializers.NewRun, status=201)
    def create(self, body: run_serializers.NewRun) -> Any:
        """Plan a procedure of a campaign again, for instance after an invalid run."""
        campaign, sample = referred(Campaign, body.campaign, "campaign"), referred(Sample, body.sample, "sample")
        return self.rows().get(pk=use_cases.plan_run(self.user, campaign, sample, body.procedure).pk)

    @operation(Role.VIEWER, RunSerializer)
    def retrieve(self) -> Any:
        """Get a run, with its verdict and results."""
        return self.row()

    @action(["get"], detail=True)
    @operation(Role.VIEWER, RunReadiness, query=ReadinessQuery)
    def readiness(self, query: ReadinessQuery) -> RunReadiness:
        """Which rigs suit a planned run, and what stands in its way."""
        return readiness_of(self.row(), query)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, body=run_serializers.RunStart, loose="settings")
    def start(self, body: run_serializers.RunStart) -> Any:
        """Confirm that the sample is connected to a rig, and start the run."""
        run, rig = self.row(), referred(Rig, body.rig, "rig")
        start.start_run(
            self.user,
            run,
            rig,
            body.settings,
            operator=body.operator,
            confirmed=body.confirmed,
            deviation_reason=body.deviation_reason,
        )
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, body=run_serializers.RunEntry, loose="values")
    def enter(self, body: run_serializers.RunEntry) -> Any:
        """Complete a run whose values are measured by hand, such as mass and size."""
        run, instruments = self.row(), all_referred(Instrument, body.instruments, "instruments")
        start.enter_run(
            self.user,
            run,
            body.values,
            instruments,
            operator=body.operator,
            confirmed=body.confirmed,
            deviation_reason=body.deviation_reason,
        )
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, RunSerializer, body=run_serializers.NewDeviation)
    def deviations(self, body: run_serializers.NewDeviation) -> Any:
        """Let a planned run go ahead despite findings that need a deviation. The report lists them."""
        start.record_deviation(self.user, self.row(), body.findings, body.reason)
        return self.row()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer)
    def cancel(self) -> Any:
        """Cancel a planned run."""
        return self._after(use_cases.cancel_run)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, status=202, urgent=True)
    def pause(self) -> Any:
        """Ask a run to pause. Its status changes when the worker has switched the output off."""
        return self._after(control.pause_run)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, status=202)
    def resume(self) -> Any:
        """Ask a paused or tripped run to go on."""
        return self._after(control.resume_run)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, RunSerializer, status=202, urgent=True)
    def stop(self) -> Any:
        """Ask a run to stop for good. Its status changes when the worker has switched the output off."""
        return self._after(control.stop_run)

    @action(["post"], detail=False, url_path="stop-all")
    @operation(Role.TECHNICIAN, StoppedRuns, status=202, urgent=True)
    def stop_all(self) -> StoppedRuns:
        """Ask every run on every rig to stop."""
        return StoppedRuns(runs=[run.pk for run in control.stop_all(self.user)])

    @action(["post"], detail=True)
    @operation(Role.ENGINEER, RunSerializer)
    def abandon(self) -> Any:
        """Close a run whose worker is gone for good. A real rig is blocked until someone has made it safe."""
        return self._after(control.abandon_run)

    @action(["post"], detail=True, url_path="evaluate-again")
    @operation(Role.ENGINEER, RunSerializer, status=202)
    def evaluate_again(self) -> Any:
        """Have a run that earlier rules judged evaluated by today's. An imported run goes through its import."""
        return self._after(control.evaluate_again)

    @action(["get"], detail=True)
    @operation(Role.VIEWER, run_serializers.RunStateSerializer)
    def live(self) -> RunState:
        """The latest readings and the present step of a run on a rig."""
        run = self.row()
        if state := RunState.objects.filter(run=run).first():
            return state
        raise Http404(f"{run} has not been on a rig.")

    @action(["get"], detail=True)
    @operation(Role.VIEWER, run_serializers.LogEntrySerializer, query=PageQuery)
    def log(self) -> Any:
        """List a run's commands, interruptions, alarms and notes."""
        return self.row().events.all()

    @action(["get"], detail=True, url_path="results")
    @operation(Role.VIEWER, run_serializers.RunEvaluation)
    def evaluation(self) -> dict[str, Any]:
        """The whole evaluation: results, a check for each clause, formulas and tables."""
        run = self.row()
        if run.evaluation is None:
            raise Http404(run.evaluation_error or f"{run} has not been evaluated yet.")
        state = {
            "final": bool(run.verdict),
            "verdict": run.verdict or None,
            "evaluated_at": run.evaluation.evaluated_at,
        }
        return {"run": run.pk, "simulated": run.simulated, **run.evaluation.document, **state}

    @action(["get"], detail=True)
    @operation(Role.VIEWER, run_serializers.LifeProgress)
    def life(self) -> dict[str, Any]:
        """How far a life test has come, and the forecast of its end."""
        run = self.row()
        progress = life_progress(run.evaluation.document, running=run.is_active) if run.evaluation else None
        if progress is None:
            raise Http404(f"{run} is not a life test, or has not been evaluated yet.")
        return {"life": asdict(progress.life), "forecast": progress.forecast and asdict(progress.forecast)}

    @action(["get"], detail=True)
    @operation(Role.VIEWER, series.Curves, query=series.CurvesQuery)
    def curves(self, query: series.CurvesQuery) -> series.Curves:
        """The series in a time window, downsampled so that peaks are kept."""
        return series.curves_of(self.row(), query)

    @action(["get"], detail=True, url_path="series")
    @operation(Role.VIEWER, series.Rows, query=series.RowsQuery)
    def samples(self, query: series.RowsQuery) -> series.Rows:
        """The series in a time window, complete and exactly as it is stored."""
        return series.rows_of(self.row(), query, public_url(self.request))

    @action(["get"], detail=True)
    @operation(Role.VIEWER, run_serializers.ExportList)
    def exports(self) -> dict[str, Any]:
        """List the files that can be made of a run."""
        return {"results": [asdict(export) for export in exports_of(self.row())]}

    @action(["get"], detail=True)
    @operation(Role.VIEWER, (ANY_FILE,), query=run_serializers.ExportQuery)
    def export(self, query: run_serializers.ExportQuery) -> StreamingHttpResponse:
        """Download the whole recording in Battery Data Format, or the results as CSV or xlsx."""
        response = export_response(self.row(), query.name)
        if response is None:
            raise Http404(f"This run has no export {query.name}.")
        response["Content-Type"] = ANY_FILE
        return response

    def _after(self, use_case: Any) -> Any:
        use_case(self.user, self.row())
        return self.row()
