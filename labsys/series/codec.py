"""Samples to bytes and back, without loss.

Format 1: one version byte, the length of a JSON header as 4 little-endian bytes, the header, then one zlib stream
per column. Meters give a fixed number of decimals, so a column is usually stored as differences of whole numbers;
any other is stored as float64. Bytes of equal weight are put side by side, which is what lets zlib shrink them.
"""

import json
import zlib
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procedures.recording import Floats, LazyColumns, Samples

try:
    from isal import isal_zlib
except ImportError:  # it is built only for the usual processors
    isal_zlib = None  # type: ignore[assignment]

_VERSION = 1
_MAX_DECIMALS = 9
_MIN_ROWS_TO_SHRINK = 32  # a live tail is rewritten within a minute


def encode(samples: Samples) -> bytes:
    columns, streams = [], []
    for name, values in samples.columns.items():
        layout, payload = _pack(np.asarray(values, dtype=np.float64))
        streams.append(zlib.compress(payload, 4 if len(values) >= _MIN_ROWS_TO_SHRINK else 0))
        columns.append({"name": name, "bytes": len(streams[-1]), **layout})
    header = json.dumps({"rows": len(samples), "columns": columns}, separators=(",", ":")).encode()
    return b"".join([bytes([_VERSION]), len(header).to_bytes(4, "little"), header, *streams])


def decode(data: bytes, without: Collection[str] = ()) -> Samples:
    columns = decode_on_demand(data).columns
    return Samples({name: columns[name] for name in columns if name not in without})


def decode_on_demand(data: bytes) -> Samples:
    """Like `decode`, but each column is unpacked only when it is read. For data that has matched its hash."""
    if data[0] != _VERSION:
        raise ValueError(f"This chunk has format {data[0]}; a newer labsys wrote it.")
    offset = 5 + int.from_bytes(data[1:5], "little")
    header = json.loads(data[5:offset])
    places = {}
    for column in header["columns"]:
        places[column["name"]] = column, slice(offset, offset := offset + column["bytes"])

    def unpacked(name: str) -> Floats:
        layout, place = places[name]
        return _unpack(layout, _inflate(data[place]), header["rows"])

    return Samples(LazyColumns(places, unpacked))


def _inflate(stream: bytes) -> bytes:
    """ISA-L reads zlib's streams about twice as fast. Of a damaged one, zlib raises the error that callers expect."""
    if isal_zlib:
        with suppress(isal_zlib.error):  # type: ignore[arg-type]
            return isal_zlib.decompress(stream)
    return zlib.decompress(stream)


def _pack(values: Floats) -> tuple[dict[str, Any], bytes]:
    missing = np.isnan(values)
    present = values[~missing]
    decimals = _decimals(present) if len(present) >= _MIN_ROWS_TO_SHRINK else None
    if decimals is None:
        return {}, _shuffle(values.astype("<f8"))
    whole = np.rint(present * 10.0**decimals).astype(np.int64)
    differences = np.diff(whole, prepend=whole[0])
    zigzag = ((differences << 1) ^ (differences >> 63)).astype(np.uint64)
    width = np.min_scalar_type(zigzag.max()).itemsize
    mask = np.packbits(missing).tobytes() if missing.any() else b""
    layout = {"decimals": decimals, "first": int(whole[0]), "width": width, "mask": len(mask)}
    return layout, mask + _shuffle(zigzag.astype(f"<u{width}"))


def _unpack(layout: dict[str, Any], payload: bytes, rows: int) -> Floats:
    if "decimals" not in layout:
        return _unshuffle(payload, "<f8")
    zigzag = _unshuffle(payload[layout["mask"] :], f"<u{layout['width']}")
    whole = ((zigzag >> 1) ^ -(zigzag & 1)).view(f"i{layout['width']}").astype(np.int64)  # widened last: quicker
    whole[0] += layout["first"]
    present: Floats = np.cumsum(whole, out=whole) / 10.0 ** layout["decimals"]
    if not layout["mask"]:
        return present
    values = np.full(rows, np.nan)
    values[np.unpackbits(np.frombuffer(payload, np.uint8, layout["mask"]), count=rows) == 0] = present
    return values


def _decimals(values: Floats) -> int | None:
    """The fewest decimals from which every value comes back exactly."""
    largest = np.abs(values).max()
    for decimals in range(_MAX_DECIMALS + 1):
        scale = 10.0**decimals
        if largest >= 2**52 / scale:
            break
        if all(np.array_equal(np.rint(part * scale) / scale, part) for part in (values[:64], values)):
            return decimals
    return None


def _shuffle(values: NDArray[Any]) -> bytes:
    return values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()


def _unshuffle(payload: bytes, dtype: str) -> NDArray[Any]:
    planes = np.frombuffer(payload, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    if len(planes) == 1:
        return planes[0]
    values = np.empty(planes.shape[::-1], np.uint8)
    for weight, plane in enumerate(planes):  # several times quicker than a transposed copy
        values[:, weight] = plane
    return values.view(dtype).ravel()
