"""Some standards allow only so long between a charge and its discharge."""

from django.utils import timezone

from labsys.runs.models import Run
from labsys.series.models import Step

IDLE_ROLES = ("rest", "pause")
CLOSING_SHARE = 0.25


def closing_rest_window_s(run: Run, *, held: bool) -> float | None:
    """Return the time left to start the discharge, if that is getting short.

    It is short in the last quarter of the allowed rest, and whenever the run is `held` waiting for a person.
    """
    window_s, state = run.procedure.max_rest_s, run.state
    if window_s is None or state.step_role not in IDLE_ROLES or state.seen_at is None:
        return None
    if not held and state.test_time_s - state.step_started_s < window_s / 2:
        return None  # an ordinary rest; this spares a query for each rig
    steps = Step.objects.filter(series__run=run).order_by("-count").values_list("role", "start_s")
    resting_since_s = state.test_time_s
    for role, start_s in steps[:50]:
        if role not in IDLE_ROLES:
            unseen_s = (timezone.now() - state.seen_at).total_seconds()
            left_s = window_s - (state.test_time_s + unseen_s - resting_since_s)
            return left_s if role == "charge" and (held or left_s < CLOSING_SHARE * window_s) else None
        resting_since_s = start_s
    return None
