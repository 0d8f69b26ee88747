import random

import pytest

from procedures.errors import InputError
from tests.instruments.files.exports import ARBIN_HEAD, assert_is_the_test, read, table, warned
from tests.instruments.files.test_holes import HEAD, log

REVERSED = "sign was reversed"


def stage(from_s, current_a, first_v, last_v, length_s=600):
    return [(from_s + s, first_v + (last_v - first_v) * s / length_s, current_a) for s in range(0, length_s + 1, 60)]


def stages(*steps):
    return [row for index, step in enumerate(steps) for row in stage(660 * index, *step)]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "steps",
    [
        [(-2, 12.5, 11)],
        [(0, 12.8, 12.8), (-2, 12.5, 11)],
        [(-2, 12.5, 11), (0, 11.6, 11.8)],
        [(1, 13, 14.4), (0, 13.2, 12.9), (-2, 12.5, 11)],
    ],
)
def test_no_single_row_decides_the_sign(tmp_path, steps, sign):
    good = [(t, v, sign * i) for t, v, i in stages(*steps)]
    chance = random.Random(len(good))
    for row in {0, 1, 5, 9, 10, min(11, len(good) - 1), len(good) - 1}:
        for volts, amperes in [(0, 0), (5, 0), (30, chance.choice([-2, 2])), (chance.choice([6, 18]), 400)]:
            rows = [*good[:row], (good[row][0], volts, amperes), *good[row + 1 :]]

            assert warned(read(tmp_path, log(rows)), REVERSED) == (sign < 0), (row, volts, amperes)


def test_two_counters_outweigh_the_voltage(tmp_path):
    file = read(
        tmp_path, table(ARBIN_HEAD, lambda r: f"1,{r.t},,{r.s},{r.step},1,{r.i},{7 - r.v},{r.chg},{r.dis},0,25")
    )

    assert (file.discharge_ah, file.recording.rows().current_a[50]) == (1, -2)
    assert warned(file, "Check discharge_sign and the leads")


def test_a_maker_s_sign_is_not_overruled_by_one_switching(tmp_path):
    rows = stages((0, 3.01, 3.01), (1e-5, 3, 3))

    assert read(tmp_path, log(rows, "Test Time / s,Voltage / V,Current / A")).discharge_ah == 0


@pytest.mark.parametrize("batch_bytes", [100, 10**6])
@pytest.mark.parametrize(
    "steps",
    [
        [(0, 4.1, 4.1), (2, 4.05, 3.95), (0, 4, 4), (2, 3.95, 3.85), (0, 3.9, 3.9), (2, 3.95, 4.05), (0, 4, 4)],
        [(1, 12.8, 13.2), (0, 12.9, 12.7), (3, 12.4, 12.1)],
        [(2, 3.4, 4.2), (2, 4.0, 3.0)],
        [(3, 4.1, 3.9), (2, 3.92, 3.75), (1, 3.78, 3.6), (2, 3.8, 4.2)],
    ],
    ids=["short stages", "lead-acid", "one current", "no rests"],
)
def test_a_current_without_a_sign_that_flows_both_ways_is_refused(tmp_path, batches_of, steps, batch_bytes):
    batches_of(batch_bytes)

    with pytest.raises(InputError, match="both charges and discharges"):
        read(tmp_path, log(stages(*steps)))


@pytest.mark.parametrize(
    ("rows", "charges"),
    [
        (
            [
                *stage(0, 6, 3.3, 3.6),
                (600, 3.47, 0),
                (601, 3.47, 0),
                *stage(601, 1, 3.46, 3.44),
                *stage(1260, 1, 3.44, 3.6),
            ],
            True,
        ),
        (
            stages(*[(i, v - n / 20, end - n / 20) for n in range(9) for i, v, end in [(9, 3.9, 3.8), (1, 3.9, 3.95)]]),
            False,
        ),
        ([*stage(0, 2, 4.1, 3), *stage(660, 2, 4.1, 3), *stage(9000, 2, 4.1, 3)], False),
    ],
    ids=["two-stage charge", "recovery under a small load", "charges not logged"],
)
def test_a_current_that_flows_one_way_is_not_refused(tmp_path, rows, charges):
    file = read(tmp_path, log(rows))

    assert (file.charge_ah > 0, file.discharge_ah > 0) == (charges, not charges)


@pytest.mark.parametrize("batch_bytes", [100, 1500, 10**6])
@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Charge Capacity (Ah),Discharge Capacity (Ah)", lambda r: f"{r.chg},{r.dis}"),
        ("Ah in,Ah out", lambda r: f"{r.ah * (r.i > 0)},{r.ah * (r.i < 0)}"),
        ("Ah in,Ah out", lambda r: f"{r.chg:.1f},{r.dis:.1f}"),
        ("Ah", lambda r: f"{r.chg - r.dis:.6f}"),
        ("Ah", lambda r: f"{r.dis - r.chg:.6f}"),
    ],
    ids=["cumulative", "by step", "coarse", "net", "net, out"],
)
def test_counters_give_the_direction_of_a_current_without_a_sign(tmp_path, batches_of, batch_bytes, headings, cells):
    batches_of(batch_bytes)

    file = read(tmp_path, table(f"{HEAD},{headings}", lambda r: f"{r.t},{r.v},{abs(r.i)},{cells(r)}"))

    assert_is_the_test(file)
    assert warned(file, "The current has no sign")


@pytest.mark.parametrize(
    ("headings", "cells", "settings"),
    [
        ("Charge Current (A),Discharge Current (A)", lambda r: f"{max(r.i, 0)},{max(-r.i, 0)}", {}),
        ("I_load (mA),I_chg (A)", lambda r: f"{r.i * 1000 if r.i <= 0 else ''},{r.i if r.i > 0 else ''}", {}),
        ("Charger (A),Load (A)", lambda r: f"{max(r.i, 0)},{max(-r.i, 0)}", {}),
        ("Ladestrom [A],Entladestrom [A]", lambda r: f"{max(r.i, 0)},{min(r.i, 0)}", {}),
        ("Charge Current (A),Current (A),Discharge Current (A)", lambda r: f"1,{r.i},2", {}),
        (
            "PSU,Sink",
            lambda r: f"{max(r.i, 0)},{max(-r.i, 0)}",
            {"current_column": "PSU", "discharge_current_column": "Sink"},
        ),
    ],
)
def test_a_column_for_each_direction_gives_one_current(tmp_path, headings, cells, settings):
    content = table(f"Time (s),Voltage (V),{headings}", lambda r: f"{r.t},{r.v},{cells(r)}")

    assert_is_the_test(read(tmp_path, content, **settings))
