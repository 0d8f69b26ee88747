"""What a report says about a run's battery management system."""

from labsys.reports.content import blocks
from labsys.rigs.models import is_monitor
from labsys.runs.models import Evaluation
from labsys.series.reading import recording_of
from procedures.analysis.management_system import STEADY_SHARE, ZERO_A, differences_from_meters
from procedures.channels import describe
from procedures.presentation import format_duration, format_value
from procedures.recording import CURRENT

_COLUMNS = [("Quantity", "text")] + [
    (name, "number")
    for name in ("Samples", "Mean difference", "Root mean square", "Largest", "Test time of the largest")
]


def management_system_of(evaluation: Evaluation) -> list[blocks.Block]:
    facts = next((each for each in evaluation.run.instrument_facts if is_monitor(each.get("driver", ""))), None)
    if not facts:
        return []
    settings, differences = facts["settings"], differences_from_meters(recording_of(evaluation.series))
    rows = []
    for channel, found in differences.items():
        title, unit = describe(channel)
        figures = [f"{format_value(value, 3)} {unit}" for value in (found.mean, found.root_mean_square, found.largest)]
        rows.append([title, str(found.samples), *figures, format_duration(found.largest_at_s)])
    method = (
        "Each difference is its value minus that of the rig's meter. Samples at which the current had just changed "
        f"by more than {STEADY_SHARE * 100:g} % plus {ZERO_A:g} A are left out, "
        "since the two do not read at the same instant."
    )
    if CURRENT in differences and differences[CURRENT].opposite:
        method += " Its current was recorded with the opposite sign to the meter's."
    dbc = f"{settings.get('dbc_name')}\nSHA-256 {settings['dbc_sha256']}" if settings.get("dbc_sha256") else ""
    reduces = settings.get("over_limit") == "reduce"
    return blocks.heading(
        "Battery management system",
        blocks.text(f"{facts['name']} is part of the battery and is not calibrated. No result uses its measurements."),
        blocks.facts([("DBC file", dbc), ("Current", "Reduced to its limits, where those were lower" * reduces)]),
        blocks.table(_COLUMNS, rows),
        blocks.text(method if rows else "It gave no voltage or current to compare with the rig's meters.", small=True),
    )
