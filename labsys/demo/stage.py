"""Shorthand for setting the demo up through the ordinary use cases."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

from django.utils import timezone

from instruments.simulator import SimulationOptions, simulate
from labsys.accounts.models import User
from labsys.campaigns.models import Campaign
from labsys.campaigns.use_cases import open_campaign
from labsys.core.roles import Role
from labsys.rigs.models import Rig
from labsys.runs.control import end_run
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Run, RunStatus
from labsys.runs.start import start_run
from labsys.samples.models import BatteryType
from labsys.samples.use_cases import register_samples, save_battery_type
from labsys.series.writing import store


class Stage:
    def __init__(self) -> None:
        self.technician = User.objects.get(username=Role.TECHNICIAN)
        self.engineer = User.objects.get(username=Role.ENGINEER)

    def battery_type(self, name: str, ratings: Mapping[str, Any]) -> BatteryType:
        return save_battery_type(self.technician, BatteryType(), maker="Example Works", name=name, ratings=ratings)

    def rig(self, name: str, speedup: float, **simulation: Any) -> Rig:
        return Rig.objects.create(name=name, simulated=True, speedup=speedup, simulation=simulation)

    def campaign(
        self, name: str, battery_type: BatteryType, serials: Sequence[str], procedure_ids: Sequence[str], **fields: Any
    ) -> Campaign:
        made_on = timezone.localdate() - timedelta(days=20)
        receipt = {"customer": "Example customer", "manufactured_on": made_on, "condition": "New, undamaged."}
        receipt["received_on"] = made_on + timedelta(days=10)
        samples = register_samples(self.technician, battery_type, serials, **receipt)
        return open_campaign(self.technician, samples, procedure_ids, name=name, **fields)

    def start(self, campaign: Campaign, serial: str, rig: Rig) -> Run:
        """Start the sample's next run, unless the campaign has already done so, and return it."""
        run = campaign.runs.filter(sample__serial=serial, ended_at=None).earliest("pk")
        return run if run.is_active else start_run(self.technician, run, rig, {}, confirmed=True)

    def complete(self, campaign: Campaign, serial: str, rig: Rig, **simulation: Any) -> Run:
        """Simulate the next run here and now, so that the demo does not open empty."""
        run = self.start(campaign, serial, rig)
        run.rig_facts["simulation"] = options = {"sim_seed": run.pk, **simulation}
        parameters = run.procedure.parameters.parse(run.parameters)
        run.series = store(simulate(run.procedure, parameters, SimulationOptions.parse(options)))
        end_run(run, RunStatus.FINISHED)
        evaluate_run(run.pk)
        run.refresh_from_db()
        return run
