"""Whether a rig and its instruments may be used for a test."""

from collections.abc import Sequence
from datetime import date

from instruments.preflight import Preflight
from labsys.core.findings import Finding, Weight
from labsys.rigs.models import Instrument, Rig
from procedures.errors import InputError
from procedures.procedure import Standard


def rig_findings(rig: Rig, standard: Standard, demands: Preflight, first_day: date, last_day: date) -> list[Finding]:
    refusals = []
    if not rig.in_service:
        refusals.append(f"{rig} is out of service.")
    if rig.blocked_reason:
        refusals.append(f"{rig} is blocked: {rig.blocked_reason}")
    try:
        capabilities = rig.capabilities()
    except InputError as error:
        return [Finding(Weight.BLOCKS, f"{rig} is not set up: {error}")]
    if capabilities:
        refusals += demands.shortfalls(capabilities)
        if not capabilities.watchdog and not rig.cutoff_statement:
            refusals.append(
                f"{rig} has no hardware watchdog: an administrator must state that it has an external cut-off."
            )
    else:
        refusals += demands.excesses
    findings = [Finding(Weight.BLOCKS, text) for text in refusals]
    findings += [Finding(Weight.NEEDS_DEVIATION, text) for text in demands.cautions]
    return (
        findings
        if rig.simulated
        else findings + instrument_findings(list(rig.instruments.all()), standard, first_day, last_day)
    )


def instrument_findings(
    instruments: Sequence[Instrument], standard: Standard, first_day: date, last_day: date
) -> list[Finding]:
    findings = []
    for instrument in instruments:
        if not instrument.calibrations.filter(calibrated_on__lte=first_day, due_on__gte=first_day).exists():
            findings.append(Finding(Weight.NEEDS_DEVIATION, f"{instrument} has no valid calibration."))
    return findings
