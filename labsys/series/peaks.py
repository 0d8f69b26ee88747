"""Thinning a curve for a plot without losing its peaks."""

import json
from collections.abc import Iterable, Mapping

import numpy as np

from procedures.channels import measured_channels
from procedures.recording import Floats, Samples

Curve = tuple[Floats, Floats]  # times and values


def curves_of(samples: Samples, channels: Iterable[str] | None = None) -> dict[str, Curve]:
    """By default of all that was measured."""
    curves = {}
    for name in measured_channels(samples.columns) if channels is None else channels:
        values = samples.columns[name]
        present = np.isfinite(values)
        curves[name] = (samples.time_s, values) if present.all() else (samples.time_s[present], values[present])
    return curves


def thin(curve: Curve, slots: int) -> Curve:
    """Keep both ends of a curve, and its lowest and highest point in each of `slots` equal spans of time."""
    time_s, values = curve
    if len(values) <= 2 * slots + 2:
        return curve
    starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], slots, endpoint=False)))
    lengths = np.diff(starts, append=len(values))
    kept = [np.array([0, len(values) - 1])]
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), lengths))
        kept.append(hits[np.searchsorted(hits, starts)])
    rows = np.unique(np.concatenate(kept))
    return time_s[rows], values[rows]


def pack(curves: Mapping[str, Curve], start_s: float) -> bytes:
    """Encode curves as a JSON line of point counts, then float32 pairs of time since `start_s` and value."""
    header = json.dumps({name: len(values) for name, (_, values) in curves.items()}, separators=(",", ":"))
    pairs = [np.column_stack([time_s - start_s, values]).astype("<f4").tobytes() for time_s, values in curves.values()]
    return b"".join([header.encode(), b"\n", *pairs])


def unpack(summaries: Iterable[tuple[float, bytes]]) -> dict[str, Curve]:
    """Join the summaries of consecutive chunks, each given with its start."""
    pieces: dict[str, list[tuple[float, bytes]]] = {}
    for start_s, summary in summaries:
        header, _, body = bytes(summary).partition(b"\n")
        offset = 0
        for name, points in json.loads(header).items():
            pieces.setdefault(name, []).append((start_s, body[offset : offset + 8 * points]))
            offset += 8 * points
    curves = {}
    for name, parts in pieces.items():
        pairs = np.frombuffer(b"".join(part for _, part in parts), "<f4").reshape(-1, 2).astype(np.float64)
        starts_s = np.repeat([start_s for start_s, _ in parts], [len(part) // 8 for _, part in parts])
        curves[name] = (np.maximum.accumulate(pairs[:, 0] + starts_s), pairs[:, 1])
    return curves
