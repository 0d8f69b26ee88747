"""Reading a large CSV: against a bare polars.read_csv, against a tenth of the rows, and in how much memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.figures import Figure, shown
from instruments.files import read_file

_PEAK_MEMORY = """
import re, sys
import polars
from instruments.files import read_file
{"labsys": read_file, "polars": polars.read_csv}[sys.argv[1]](sys.argv[2])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def measure(quick: bool) -> list[Figure]:
    """At the quick size, the libraries take more memory than the file."""
    rows, layouts = (500_000, {"BDF": bdf_table}) if quick else (5_000_000, {"BDF": bdf_table, "Arbin": arbin_table})
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole.csv"), Path(folder, "tenth.csv")
        for layout, build in layouts.items():
            table = build(rows)
            table.write_csv(whole)
            table.head(rows // 10).write_csv(tenth)
            del table
            bare_s, read_s, tenth_s = fastest_s((pl.read_csv, whole), (read_file, whole), (read_file, tenth))
            subject = f"{layout} CSV of {rows:,} rows, {whole.stat().st_size / 1e6:.0f} MB"
            figures += [
                ratio(f"{subject}: time against polars.read_csv", read_s, bare_s, "s", 3),
                ratio(f"{subject}: time against a tenth of the rows", read_s, tenth_s, "s", 12),
            ]
            if not quick:
                peak_mb, tenth_mb = _peak_mb("labsys", whole), _peak_mb("labsys", tenth)
                bare_mb = _peak_mb("polars", whole)
                figures += [
                    ratio(f"{subject}: peak memory against a tenth of the rows", peak_mb, tenth_mb, "MB", 2),
                    ratio(f"{subject}: peak memory against polars.read_csv", peak_mb, bare_mb, "MB", 1),
                ]
    return figures


def ratio(name: str, amount: float, baseline: float, unit: str, most: float) -> Figure:
    return Figure(name, amount / baseline, "times", most, f"{shown(baseline)} {unit} against {shown(amount)} {unit}")


def fastest_s(*jobs: tuple[Callable[[Path], object], Path]) -> list[float]:
    """The jobs take turns, so that other work on the machine slows them alike."""
    best_s = [float("inf")] * len(jobs)
    for _ in range(3):
        for index, (read, path) in enumerate(jobs):
            start_s = time.perf_counter()
            read(path)
            best_s[index] = min(best_s[index], time.perf_counter() - start_s)
    return best_s


def _peak_mb(reader: str, path: Path) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, reader, str(path)])) / 1000


def bdf_table(rows: int) -> pl.DataFrame:
    """An hour of charge and an hour of discharge in turn, at 1 Hz, with noise."""
    noise = np.random.default_rng(1)
    time_s = np.arange(rows, dtype=float)
    step = np.arange(rows) // 3600
    current_a = np.where(step % 2, 10.0, -10.0)
    return pl.DataFrame(
        {
            "Test Time / s": time_s,
            "Voltage / V": (3.7 + 0.01 * current_a + noise.normal(0, 0.001, rows)).round(5),
            "Current / A": (current_a + noise.normal(0, 0.002, rows)).round(5),
            "Step Count / 1": step + 1,
            "Surface Temperature / degC": noise.normal(25, 0.1, rows).round(2),
        }
    )


def arbin_table(rows: int) -> pl.DataFrame:
    """The same test with time stamps, step times, and counters that start again with each step."""
    time_s, voltage_v, current_a, step, temperature_c = (pl.nth(index) for index in range(5))
    step_time_s = time_s % 3600 + 1
    charged_ah, discharged_ah = (step_time_s * 10 / 3600 * (sign * current_a > 0) for sign in (1, -1))
    columns = {
        "Data_Point": time_s.cast(pl.Int64) + 1,
        "Test_Time(s)": time_s,
        "Date_Time": pl.from_epoch(time_s.cast(pl.Int64) + 1_705_300_000).dt.strftime("%m/%d/%Y %H:%M:%S"),
        "Step_Time(s)": step_time_s,
        "Step_Index": step % 2 + 1,
        "Cycle_Index": (step + 1) // 2,
        "Current(A)": current_a,
        "Voltage(V)": voltage_v,
        "Charge_Capacity(Ah)": charged_ah.round(6),
        "Discharge_Capacity(Ah)": discharged_ah.round(6),
        "Charge_Energy(Wh)": (charged_ah * 3.8).round(6),
        "Discharge_Energy(Wh)": (discharged_ah * 3.6).round(6),
        "Aux_Temperature_1(C)": temperature_c,
    }
    return bdf_table(rows).select(**columns)
