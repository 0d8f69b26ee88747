"""A recording's analysis and suggestions together, as JSON and as files for people."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any, Self

from instruments.files.tables import table_csv_blocks, tables_xlsx_blocks
from procedures.errors import InputError
from procedures.evaluation import Column, Table
from procedures.presentation import format_value
from procedures.recording import Recording
from procedures.suggestions import BatteryGuess, Suggestion, suggest
from procedures.summary import Summary, history_of, summarise
from procedures.summary.charts import Chart, Plotted, overlay_charts, time_charts, trend_charts
from procedures.summary.curves import Curve, curves_of

_PAGE_ROWS = 2000  # of each table; a browser is slow with more


@dataclass(frozen=True)
class Analysis:
    summary: Summary
    battery: BatteryGuess | None
    suggestions: Sequence[Suggestion]
    warnings: Sequence[str]  # the reader's

    @classmethod
    def of(cls, recording: Recording, *, from_s: float | None = None, to_s: float | None = None) -> Self:
        history = history_of(recording, from_s=from_s, to_s=to_s)
        summary = summarise(history)
        return cls(summary, *suggest(history, summary), list(recording.warnings))

    def as_json(self) -> dict[str, Any]:
        guesses = {"battery": self.battery, "suggestions": self.suggestions}
        return {**vars(self.summary), **guesses, "warnings": self.warnings}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        summary = Summary(**{key: document[key] for key in Summary.__annotations__})
        return cls(summary, document["battery"], document["suggestions"], document["warnings"])

    @property
    def remarks(self) -> list[str]:
        return [*self.warnings, *self.summary.notes]


def write_analysis(
    path: Path, name: str, recording: Recording, analysis: Analysis, cycles: Sequence[int], *, keep: Sequence[Path]
) -> list[Path]:
    """Write a workbook, a page or CSV, by the suffix, but never over one of the files in `keep`.

    Return the files: CSV takes one for each table.
    """
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        written = {path: analysis_xlsx_blocks(recording, analysis, cycles)}
    elif suffix in (".html", ".htm"):
        written = {path: analysis_html_blocks(name, recording, analysis, cycles)}
    elif suffix == ".csv":
        written = {
            path if table.key == "steps" else path.with_stem(f"{path.stem}-{table.key}"): table_csv_blocks(table)
            for table in analysis.summary.tables()
        }
    else:
        raise InputError(f"{path.name}: the name must end in .xlsx, .csv or .html.")
    for original in keep:
        if original.exists() and any(target.exists() and target.samefile(original) for target in written):
            raise InputError(f"That would overwrite {original.name}, the file that is analysed. Choose another name.")
    for target, blocks in written.items():
        try:
            with target.open("wb") as file:
                file.writelines(blocks)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return list(written)


def analysis_xlsx_blocks(recording: Recording, analysis: Analysis, cycles: Sequence[int]) -> Iterator[bytes]:
    curves = curve_tables(curves_of(recording, analysis.summary, cycles))
    remarks = Table("notes", "Notes", [Column("note", "Note")], [[text] for text in analysis.remarks])
    return tables_xlsx_blocks([*analysis.summary.tables(), *curves, _suggestions(analysis), remarks])


def curve_tables(curves: Sequence[Curve]) -> list[Table]:
    """Return the points of the curves: a table each for the voltage, dQ/dV and dV/dQ."""
    capacity, voltage = Column("capacity_ah", "Capacity", "Ah"), Column("voltage_v", "Voltage", "V")
    return [
        Table(
            key,
            title,
            [Column("cycle", "Cycle"), Column("direction", "Direction"), *axes],
            [
                [curve.cycle, curve.direction, x, y]
                for curve in curves
                for x, y in zip(*(values.tolist() for values in getattr(curve, key)), strict=True)
            ],
        )
        for key, title, axes in (
            ("voltage", "Voltage over capacity", [capacity, voltage]),
            ("dq_dv", "dQdV", [voltage, Column("dq_dv_ah_per_v", "dQ/dV", "(Ah/V)")]),
            ("dv_dq", "dVdQ", [capacity, Column("dv_dq_v_per_ah", "dV/dQ", "(V/Ah)")]),
        )
    ]


def analysis_html_blocks(name: str, recording: Recording, analysis: Analysis, cycles: Sequence[int]) -> Iterator[bytes]:
    """One page that holds its data and plotly.js, and so opens without a network."""
    plotted = [Plotted(name, analysis.summary, curves_of(recording, analysis.summary, cycles))]
    charts: list[Chart] = [*time_charts(recording), *overlay_charts(plotted), *trend_charts(plotted)]
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    page = Template(files("instruments.files").joinpath("analysis.html").read_text("utf-8")).substitute(
        name=escape(name),
        battery=escape(f"It looks like {analysis.battery['text']}." if analysis.battery else ""),
        remarks="".join(f"<p class=note>{escape(text)}</p>" for text in analysis.remarks),
        tables="".join(map(_html_table, [_suggestions(analysis), *analysis.summary.tables()])),
        charts=json.dumps(charts).replace("<", "\\u003c"),
        plotly=Path(plotly.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8"),
    )
    yield page.encode(errors="replace")


def _suggestions(analysis: Analysis) -> Table:
    rows = [[each["title"], each["procedure"], each["reason"]] for each in analysis.suggestions]
    columns = [Column("title", "Looks like"), Column("procedure", "Procedure"), Column("reason", "Reason")]
    return Table("suggestions", "Suggestions", columns, rows)


def _html_table(table: Table) -> str:
    if not table.rows:
        return ""
    head = "".join(f"<th>{escape(f'{c.name} / {c.unit}' if c.unit else c.name)}</th>" for c in table.columns)
    rows = ("".join(f"<td>{escape(format_value(cell))}</td>" for cell in row) for row in table.rows[:_PAGE_ROWS])
    cut = f"<p>The first {_PAGE_ROWS:,} of {len(table.rows):,}. The workbook has all.</p>" * (
        len(table.rows) > _PAGE_ROWS
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    box = f'<div class="table {table.key}" tabindex=0><table><tr>{head}</tr>{body}</table></div>'
    return f"<h2>{table.title}</h2>{cut}{box}"
