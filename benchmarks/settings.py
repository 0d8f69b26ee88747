"""The lab's own settings, and a procedure that begins its micro-cycles at once instead of after a charge and a rest."""

from dataclasses import replace
from typing import Annotated, Any

from labsys.settings import *  # noqa: F403
from procedures.catalogue import PROCEDURES, STANDARDS
from procedures.iec61982_2.discharge import full_discharge
from procedures.iec61982_2.dynamic_capacity import PROCEDURE
from procedures.iec61982_2.parameters import DynamicParameters
from procedures.parameters import About
from procedures.procedure import Procedure
from procedures.steps import Plan

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # quick; nobody logs in


class MicroCycleParameters(DynamicParameters):
    driven_s: Annotated[float, About("Duration", "s")] = 600
    shortening: Annotated[int, About("Divide each pulse's length by")] = 1


def _plan(p: MicroCycleParameters) -> Plan[None]:
    step = full_discharge(p)
    pulses = tuple(replace(pulse, duration_s=pulse.duration_s / p.shortening) for pulse in step.pulses)
    yield replace(step, pulses=pulses, duration_s=p.driven_s, timeout_is_fault=False)


_capacity: Procedure[Any] = PROCEDURE
_procedure = replace(_capacity, id="iec61982-2-micro-cycles", parameters=MicroCycleParameters, plan=_plan)
_standard = STANDARDS["iec61982-2"]
PROCEDURES[_procedure.id] = _procedure
STANDARDS[_standard.id] = replace(_standard, procedures=[*_standard.procedures, _procedure])
