"""Reading and analysing a large CSV: against a bare polars.read_csv, and beside PyProBE if it is at hand.

PyProBE needs other versions of some libraries, so PYPROBE_PYTHON names the Python of an environment that has it.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.figures import Figure
from benchmarks.files import arbin_table, bdf_table, fastest_s, ratio
from instruments.files import read_file
from instruments.files.analysis import Analysis

_PYPROBE = """
import sys, time
import pyprobe
from pyprobe.analysis import cycling

fastest_s = float("inf")
for attempt in range(3):
    began_s, cell = time.perf_counter(), pyprobe.Cell(info={})
    cell.import_from_cycler("test", "arbin", sys.argv[1], f"{sys.argv[1]}.{attempt}.parquet")
    cycles = cycling.summary(cell.procedure["test"]).data
    fastest_s = min(fastest_s, time.perf_counter() - began_s)
print(fastest_s, len(cycles))
"""


def measure(quick: bool) -> list[Figure]:
    rows = 500_000 if quick else 5_000_000
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "test.csv")
        for layout, build in {"BDF": bdf_table, **({} if quick else {"Arbin": arbin_table})}.items():
            build(rows).write_csv(path)
            bare_s, analysed_s = fastest_s((pl.read_csv, path), (_analysed, path))
            subject = (
                f"{layout} CSV of {rows:,} rows and {len(_analysed(path).summary.cycles):,} cycles: read and analysed"
            )
            figures.append(ratio(f"{subject}, against polars.read_csv", analysed_s, bare_s, "s", 3))
            if layout == "Arbin" and (python := os.environ.get("PYPROBE_PYTHON")):
                _with_pyprobes_headings(path)
                peer_s, cycles = subprocess.check_output([python, "-c", _PYPROBE, path], text=True).split()[-2:]
                name = f"{subject}, against PyProBE's import and summary of {cycles} cycles"
                figures.append(ratio(name, analysed_s, float(peer_s), "s", 1))
    return figures


def _analysed(path: Path) -> Analysis:
    return Analysis.of(read_file(path).recording)


def _with_pyprobes_headings(path: Path) -> None:
    """PyProBE knows Arbin's headings only with spaces, and its stamps only with a fraction of a second."""
    table = pl.read_csv(path).with_columns(pl.col("Date_Time") + ".000")
    table.rename(
        lambda name: name.replace("_", " ").replace("(", " (").replace("Aux Temperature 1", "Aux_Temperature_1")
    ).write_csv(path)
