"""The items of a checklist that fit a run: its sample's construction, and what the sample has been through."""

from collections.abc import Iterable
from datetime import datetime

from labsys.runs.models import Run, RunStatus
from procedures.catalogue import PROCEDURES
from procedures.checklist import Conditional, items_for

CONNECTED = "The sample is connected to this rig, with the right polarity."
_GENERAL_TEXTS = {
    item.text_if_sealed: item.text
    for procedure in PROCEDURES.values()
    for item in procedure.checklist
    if isinstance(item, Conditional) and item.text_if_sealed
}


def in_general_words(items: Iterable[str]) -> set[str]:
    """Return the items in the wording that fits any battery, so that one counts as confirmed in either wording."""
    return {_GENERAL_TEXTS.get(item, item) for item in items}


def own_checklist(run: Run, *, simulated: bool, began_at: datetime | None = None) -> list[str]:
    """Return the items for this run alone, if it begins now or began at that moment."""
    tested_before = _tested_before(run, simulated, began_at)
    return items_for(run.procedure.checklist, run.sample.battery_type.ratings, tested_before=tested_before)


def checklist_for(run: Run, *, simulated: bool) -> list[str]:
    """Return what the tester confirms at the start, also for the runs that will follow automatically."""
    items = own_checklist(run, simulated=simulated)
    if run.campaign.auto_continue and run.procedure.needs_rig and run.pk:
        planned = run.campaign.runs.filter(sample=run.sample, status=RunStatus.PLANNED).exclude(pk=run.pk)
        for procedure in (other.procedure for other in planned.order_by("pk") if other.procedure.needs_rig):
            items += items_for(procedure.checklist, run.sample.battery_type.ratings, tested_before=True)
    return list(dict.fromkeys([CONNECTED, *items] if run.procedure.needs_rig else items))


def confirmed_of(run: Run) -> list[str]:
    """Return what the tester confirmed of this very run.

    One confirmation covers a sample's whole sequence, so the stored list may have items that fit other runs only.
    """
    fitting = items_for(
        run.procedure.checklist, run.ratings, tested_before=_tested_before(run, run.simulated, run.started_at)
    )
    others = {str(item) for procedure in PROCEDURES.values() for item in procedure.checklist} - in_general_words(
        fitting
    )
    return [item for item in run.checklist if _GENERAL_TEXTS.get(item, item) not in others]


def _tested_before(run: Run, simulated: bool, began_at: datetime | None) -> bool:
    """Whether current has flowed in an earlier run of the sample."""
    earlier = run.sample.runs.filter(simulated=simulated, series__chunks__first_row=0).exclude(pk=run.pk)
    return (earlier.filter(started_at__lt=began_at) if began_at else earlier).exists()
