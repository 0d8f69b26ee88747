import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from labsys.series import codec
from procedures.recording import Samples


def round_trip(values):
    samples = Samples({"time_s": np.arange(len(values), dtype=float), "x": values})
    return codec.decode(codec.encode(samples)).columns["x"]


@settings(derandomize=True, max_examples=100, deadline=None)
@given(arrays(np.float64, st.integers(1, 80)))
def test_any_column_comes_back_unchanged(values):
    np.testing.assert_array_equal(round_trip(values), values)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.none() | st.integers(-(10**15), 10**15), min_size=40, max_size=90), st.integers(0, 9))
def test_meter_readings_with_holes_come_back_unchanged(counts, decimals):
    values = np.array([np.nan if count is None else float(f"{count}e-{decimals}") for count in counts])
    np.testing.assert_array_equal(round_trip(values), values)


@pytest.mark.parametrize("jump", [127, 128, 2**15 - 1, 2**15, 2**31 - 1, 2**31])
def test_jumps_at_the_edge_of_each_integer_width_come_back_unchanged(jump):
    values = np.tile([-5.0, jump - 5.0], 20)
    np.testing.assert_array_equal(round_trip(values), values)


def test_noisy_meter_readings_take_less_than_a_quarter_of_their_floats():
    values = np.round(12 + np.random.default_rng(1).normal(0, 0.002, 10_000), 4)
    assert len(codec.encode(Samples({"time_s": np.arange(10_000.0), "x": values}))) < 10_000 * 8 / 4


def test_a_chunk_of_a_later_format_is_refused_by_name():
    with pytest.raises(ValueError, match="format 2"):
        codec.decode(b"\x02" + bytes(8))


@pytest.mark.parametrize("with_isal", [True, False])
def test_either_decompressor_reads_a_chunk_and_names_damage_alike(monkeypatch, with_isal):
    if not with_isal:
        monkeypatch.setattr(codec, "isal_zlib", None)
    data = codec.encode(Samples({"time_s": np.arange(100.0)}))
    assert codec.decode(data).time_s.tolist() == list(range(100))
    with pytest.raises(zlib.error):
        codec.decode(data[:-1] + bytes([data[-1] ^ 1]))
