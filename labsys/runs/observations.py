from typing import Any

from labsys.accounts.models import User
from labsys.core.roles import Role
from labsys.core.use_cases import save_valid, use_case
from labsys.runs.models import ACTIVE, Observation, Run
from labsys.samples.models import Sample
from procedures.errors import InputError


@use_case(Role.TECHNICIAN)
def log_observation(user: User, sample: Sample, run: Run | None = None, **fields: Any) -> Observation:
    """Note what was seen on a sample or done to it. `fields` are kind, text and photo.

    Without a run, the note goes to the sample's active run, if it has one.
    """
    if run and run.sample_id != sample.pk:
        raise InputError(f"{run} did not test {sample}.", field="run")
    run = run or sample.runs.filter(status__in=ACTIVE).first()
    return save_valid(Observation(sample=sample, run=run, author=user), **fields)
