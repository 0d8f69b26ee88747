"""The analysis of a recording or a run: as a part of its page, as files, and compared with others."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from django.core.paginator import Paginator
from django.http import Http404, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils.http import content_disposition_header
from django.views.decorators.gzip import gzip_page

from instruments.files import bdf_csv_blocks, table_csv_blocks
from instruments.files.analysis import Analysis, analysis_html_blocks, analysis_xlsx_blocks
from labsys.accounts.requests import UserRequest
from labsys.core.forms import whole_numbers
from labsys.core.roles import Role, allow
from labsys.imports.exports import CONTENT_TYPES
from labsys.recordings import analyses
from labsys.recordings.models import Recording
from labsys.runs.models import Run
from labsys.series.models import Chunk, Series
from labsys.series.reading import DamagedChunk, recording_of
from labsys.series.windows import window
from procedures.errors import InputError
from procedures.evaluation import Column
from procedures.presentation import format_duration
from procedures.recording import VOLTAGE
from procedures.steps import HOUR_S
from procedures.summary import Summary
from procedures.summary.charts import Plotted, overlay_charts, trend_charts
from procedures.summary.curves import Curve, chosen_cycles, curves_of
from procedures.summary.summary import COLUMNS

MOST_COMPARED = 8  # as many as there are colours
ROWS_PER_PAGE = 100
_OWNERS: dict[str, type[Recording] | type[Run]] = {"recording": Recording, "run": Run}


@allow(Role.VIEWER)
@gzip_page
def panel(request: UserRequest, pk: int, owner: str) -> HttpResponse:
    subject: Any = get_object_or_404(_OWNERS[owner], pk=pk)
    series = _series_of(subject)
    stored = analyses.stored_for(series)
    if stored is None or stored.error:
        return render(request, "recordings/analysis.html", {"stored": stored})
    summary, typed = Analysis.from_json(stored.document).summary, request.GET.get("cycles", "")
    context: dict[str, Any] = {
        "stored": stored,
        "summary": summary,
        "typed": typed,
        "is_recording": owner == "recording",
    }
    if (key := request.GET.get("table", "")) in COLUMNS:
        context["table"] = _table(summary, key, request.GET.get("page"))
        return render(request, "recordings/table.html", context)
    curves, context["fault"] = _curves(series, summary, typed)
    plotted = [Plotted("", summary, curves)]
    context |= {
        "grows": subject.is_live if owner == "recording" else subject.is_active,
        "shown_cycles": ", ".join(dict.fromkeys(str(curve.cycle) for curve in curves)),
        "exported_cycles": "" if context["fault"] else typed,
        "charts": [*overlay_charts(plotted), *trend_charts(plotted)],
        "tables": [_table(summary, key, None) for key in COLUMNS if getattr(summary, key)],
    }
    return render(request, "recordings/analysis.html", context)


@allow(Role.VIEWER)
def export(request: UserRequest, pk: int, owner: str, name: str) -> StreamingHttpResponse:
    subject: Any = get_object_or_404(_OWNERS[owner], pk=pk)
    series = _series_of(subject)
    stored = analyses.stored_for(series)
    if stored is None or stored.error:
        raise Http404
    analysis, samples = Analysis.from_json(stored.document), recording_of(series)
    simulated = subject.simulated
    if simulated:
        analysis = Analysis(**{**vars(analysis), "warnings": samples.marked_simulated().warnings})
    try:
        cycles = chosen_cycles(request.GET.get("cycles", ""), analysis.summary)
    except InputError:
        raise Http404 from None
    if name == "analysis.xlsx":
        blocks = analysis_xlsx_blocks(samples, analysis, cycles)
    elif name == "analysis.html":
        blocks = analysis_html_blocks(str(subject), samples, analysis, cycles)
    elif name == "recording.bdf.csv" and owner == "recording":
        blocks = bdf_csv_blocks(samples)
    elif name in (f"{key}.csv" for key in COLUMNS):
        blocks = table_csv_blocks(analysis.summary.table(name.removesuffix(".csv")))
    else:
        raise Http404
    kind = CONTENT_TYPES.get(name.rpartition(".")[2], "application/octet-stream")
    disposition = content_disposition_header(True, f"{owner}-{pk}-{'simulated-' * simulated}{name}")
    return StreamingHttpResponse(blocks, kind, headers={"Content-Disposition": disposition or ""})


@allow(Role.VIEWER)
@gzip_page
def compare(request: UserRequest) -> HttpResponse:
    subjects: list[Recording | Run] = [
        *Recording.objects.filter(pk__in=whole_numbers(request.GET.getlist("recording"))[:500]).order_by("pk"),
        *Run.objects.filter(pk__in=whole_numbers(request.GET.getlist("run"))[:500], series__isnull=False).order_by(
            "pk"
        ),
    ]
    too_many, subjects, typed = len(subjects) > MOST_COMPARED, subjects[:MOST_COMPARED], request.GET.get("cycles", "")
    names = [_short_name(subject) for subject in subjects]
    plotted: list[Plotted] = []
    voltages, rows, waits = [], [], False
    for subject, short in zip(subjects, names, strict=True):
        name = f"{short} ({subject.pk})" if names.count(short) > 1 else short
        stored = subject.series and analyses.stored_for(subject.series)
        row: dict[str, Any] = {"subject": subject, "name": name, "kind": type(subject).__name__.lower()}
        row["fault"] = stored.error if stored else getattr(subject, "error", "")
        rows.append(row)
        if not (stored and subject.series) or stored.error:
            waits = waits or not row["fault"]
            continue
        summary = Analysis.from_json(stored.document).summary
        first_cycle = next(map(str, chosen_cycles("", summary)), "")
        curves, row["fault"] = _curves(subject.series, summary, typed or first_cycle)
        row |= {"summary": summary, "guesses": stored.guesses}
        plotted.append(Plotted(name, summary, curves, len(plotted)))
        if curve := window(subject.series.pk).curves.get(VOLTAGE):
            hours = ((curve[0] - curve[0][0]) / HOUR_S).round(5)
            voltages.append({"name": name, "group": name, "x": hours.tolist(), "y": curve[1].round(5).tolist()})
    if request.headers.get("HX-Request"):
        return HttpResponse(status=204) if waits else HttpResponse(headers={"HX-Refresh": "true"})
    over_time = {"title": "Voltage over time", "x_title": "Time since the first row / h", "y_title": "Voltage / V"}
    charts = [over_time | {"lines": voltages}, *overlay_charts(plotted), *trend_charts(plotted)] if voltages else []
    context = {"rows": rows, "charts": charts, "waits": waits, "typed": typed, "too_many": too_many}
    return render(request, "recordings/compare.html", context)


def _short_name(subject: Recording | Run) -> str:
    name = str(subject)
    return name if len(name) <= 28 else f"{name[:15]}…{name[-12:]}"


def _series_of(subject: Any) -> Series:
    if subject.series is None:
        raise Http404
    return subject.series


def _curves(series: Series, summary: Summary, typed: str) -> tuple[list[Curve], str]:
    """Return the curves of the typed cycles, or why there are none."""
    try:
        return curves_of(recording_of(series), summary, chosen_cycles(typed, summary)), ""
    except (InputError, DamagedChunk) as error:
        return [], str(error)
    except Chunk.DoesNotExist:
        return [], "The file has just been read anew. Show the cycles again."


def _table(summary: Summary, key: str, page_number: str | None) -> dict[str, Any]:
    page = Paginator(getattr(summary, key), ROWS_PER_PAGE).get_page(page_number)
    columns = [column for column in COLUMNS[key] if any(row[column.key] is not None for row in page)]
    formats = [_format_of(column, [row[column.key] for row in page]) for column in columns]
    headings = [c.name if c.unit in ("", "s") else f"{c.name} / {c.unit}" for c in columns]
    rows = [
        {
            "span": f"{max(row['start_s'], 0):.1f},{max(row['start_s'] + row['duration_s'], 0):.1f}",
            "cells": [
                "–" if row[c.key] is None else shown(row[c.key]) for c, shown in zip(columns, formats, strict=True)
            ],
            "unfinished": row.get("unfinished"),
        }
        for row in page
    ]
    return {"key": key, "page": page, "headings": headings, "rows": rows}


def _format_of(column: Column, values: Sequence[Any]) -> Callable[[Any], str]:
    """One number of decimals for a column, which gives its largest value five figures."""
    if column.unit in ("", "s"):
        return format_duration if column.unit else str
    largest = max(abs(value) for value in values if value is not None) or 1
    decimals = 1 if column.unit == "°C" else max(4 - math.floor(math.log10(largest)), 0)
    return lambda value: f"{value:z.{decimals}f}"
