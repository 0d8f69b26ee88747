"""Reads cyclers' own binary files into a table with the headings of that maker's export."""

import logging
import re
import shutil
import struct
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import polars as pl

from instruments.files import limits
from instruments.files.parts import Batches, Blocks, Part
from procedures.errors import InputError

_FIRST_ROWS, _BATCH_ROWS = 2500, 200_000
_COPY_AGAIN = "Copy it again, once the cycler has finished writing it."
_NEWARE_COLUMNS = {
    "index": "DataPoint",
    "total_time_s": "Total Time (s)",
    "step_time_s": "Step Time (s)",
    "cycle_count": "Cycle Index",
    "step_count": "Step Index",
    "step_type": "Step Type",
    "current_mA": "Current (mA)",
    "voltage_V": "Voltage (V)",
    "capacity_mAh": "Capacity (mAh)",
}
_ARBIN_COLUMNS = {
    "Data_Point": "Data_Point",
    "Test_Time": "Test_Time(s)",
    "Step_Time": "Step_Time(s)",
    "Step_Index": "Step_Index",
    "Cycle_Index": "Cycle_Index",
    "Current": "Current(A)",
    "Voltage": "Voltage(V)",
    "Charge_Capacity": "Charge_Capacity(Ah)",
    "Discharge_Capacity": "Discharge_Capacity(Ah)",
}
_ARBIN_SENSORS = {0: ("Aux_Voltage", "V"), 1: ("Aux_Temperature", "C")}  # by Data_Type
_BTS9 = 129  # the first version of .nda with 64-bit pointers, and with stamps in UTC
_ACCESS_EPOCH_DAYS = 25_569  # from 1899-12-30 to 1970-01-01


def native_parts(path: Path, start: bytes, sheet: str | None) -> list[Part] | None:
    """Return the table of a Neware or Arbin file, or None for any other. `start` is the file's first bytes."""
    members = _members(path) if start.startswith(b"PK\x03\x04") else []
    read: Callable[[], Part]
    if start.startswith(b"NEWARE") and re.search(rb"[\x00-\x08]", start):  # a text's title may begin so too
        kind, read = "Neware .nda", partial(_nda, path)
    elif "data.ndc" in members:
        kind, read = "Neware .ndax", partial(_neware, path, ".ndax", in_utc="data_runInfo.ndc" in members)
    elif start[4:].startswith(b"Standard"):
        kind, read = "Arbin .res", partial(_arbin, path, sheet)
    else:
        return None
    limits.refuse_beyond(path.stat().st_size, limits.SHEET_BYTES, f"The {kind} file", "bytes")
    with _complaints() as heard:
        try:
            part = read()
        except InputError:
            raise
        except (Exception, pl.exceptions.PanicException) as error:  # damage makes the libraries raise anything
            reason = str(error).partition("\n")[0][:200] or type(error).__name__
            raise InputError(f"This {kind} file is damaged, cut short, or of an unknown version: {reason}") from None
    notes = [f"The reader of {kind} files says: {text}" for text in list(dict.fromkeys(heard))[:3]]
    return [Part(part.blocks, batches=part.batches, about=part.about, notes=notes)]


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        return archive.namelist()


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect the libraries' warnings. Some losses, such as that of the probes, show only in their logs."""
    heard: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            heard.append(record.getMessage().partition("\n")[0][:200])

    listener, loggers = Listener(logging.WARNING), [logging.getLogger(name) for name in ("fastnda", "access_parser")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for logger in loggers:
            logger.addHandler(listener)
        try:
            yield heard
        finally:
            for logger in loggers:
                logger.removeHandler(listener)
    if any(each.category.__name__ == "UnverifiedFormatWarning" for each in caught):
        heard.append("this version of the format is unverified. Compare the totals with Neware's own software.")


def _nda(path: Path) -> Part:
    with path.open("rb") as file:
        head = file.read(98)
    is_bts9 = head[14] >= _BTS9
    # The head says where the records begin, and how long they are. The library reads a cut file without a word.
    begin, length = struct.unpack_from("<QQ", head, 82) if is_bts9 else struct.unpack_from("<II", head, 64)
    if begin + length > (size := path.stat().st_size):
        raise InputError(
            f"This Neware .nda file is cut short: it has {size:,} of {begin + length:,} bytes. {_COPY_AGAIN}"
        )
    return _neware(path, ".nda", in_utc=is_bts9)


def _neware(path: Path, suffix: str, *, in_utc: bool) -> Part:
    import fastnda

    # On import it replaces these for the whole process, by functions that raise other errors.
    originals = zlib.decompress, zlib.decompressobj
    import_module("fastnda.ndax")
    zlib.decompress, zlib.decompressobj = originals
    with tempfile.TemporaryDirectory(prefix="labsys-", ignore_cleanup_errors=True) as folder:
        if path.suffix.lower() != suffix:  # the library goes by the name
            path = Path(shutil.copyfile(path, Path(folder, f"test{suffix}")))
        table = fastnda.read(path)
        try:
            facts: Mapping[str, Any] = fastnda.read_metadata(path)
        except Exception:  # the records are whole without it
            facts = {}
    _require_all(len(table), int(facts.get("num_datapoints") or 0), f"Neware {suffix}")
    columns = {heading: pl.col(name) for name, heading in _NEWARE_COLUMNS.items() if name in table}
    if "unix_time_s" in table:
        stamps = pl.col("unix_time_s")
        columns |= {"Unix Time (s)": stamps} if in_utc else {"Date Time": _local_stamps(stamps)}
    for kind, pattern, unit in (("Temperature", "temperature_degC", "degC"), ("Voltage", "voltage_V", "V")):
        names = [name for name in table.columns if re.fullmatch(rf"aux-?\d*_{pattern}", name)]
        columns |= {f"Aux {kind} {number} ({unit})": pl.col(name) for number, name in enumerate(names, 1)}
    facts = facts.get("TestInfo", {}).get("TestInfo") or facts
    # Neware's "SN" is the batch, or the time of the start.
    about = {key: value for key, value in facts.items() if key.lower() in ("barcode", "remark", "remarks")}
    return _part(table.select(**columns), about)


def _arbin(path: Path, sheet: str | None) -> Part:
    from access_parser import AccessParser

    database = AccessParser(str(path))
    if path.stat().st_size % database.page_size:
        raise InputError(f"This Arbin .res file is cut short: it ends inside a page. {_COPY_AGAIN}")
    if "Channel_Normal_Table" not in database.catalog:
        raise InputError("This Access database is no Arbin .res file, or is cut short: it has no table of readings.")
    tests = _access_table(database, "Global_Table")
    rows = _access_table(database, "Channel_Normal_Table")
    _require_all(len(rows), 0, "Arbin .res")
    test_ids = rows["Test_ID"].unique().sort().to_list()
    if len(test_ids) > 1 and sheet not in list(map(str, test_ids)):
        listed = ", ".join(map(str, test_ids))
        raise InputError(f"This Arbin .res file holds several tests. Set sheet to one of {listed}.", field="sheet")
    is_wanted = pl.col("Test_ID") == (int(str(sheet)) if len(test_ids) > 1 else test_ids[0])
    table = (
        rows.filter(is_wanted)
        .sort("Data_Point")  # they may be stored in any order
        .select(
            **{heading: pl.col(name) for name, heading in _ARBIN_COLUMNS.items() if name in rows},
            Date_Time=_local_stamps((pl.col("DateTime") - _ACCESS_EPOCH_DAYS) * 86_400),
        )
    )
    if len(readings := _access_table(database, "Auxiliary_Table")):
        sensors = _access_table(database, "Aux_Global_Data_Table").to_dicts()
        units = {(sensor["Data_Type"], sensor["Auxiliary_Index"]): sensor["Unit"] for sensor in sensors}
        by_sensor = readings.filter(is_wanted).partition_by("Data_Type", "Auxiliary_Index", as_dict=True)
        for (kind, index), own in sorted(by_sensor.items()):
            if kind in _ARBIN_SENSORS:
                name, unit = _ARBIN_SENSORS[kind]
                heading = f"{name}_{index + 1}({units.get((kind, index)) or unit})"
                values = own.unique("Data_Point").select("Data_Point", pl.col("X").alias(heading))
                table = table.join(values, on="Data_Point", how="left", maintain_order="left")
    facts = next(iter(tests.filter(is_wanted).to_dicts()), {}) if len(tests) else {}
    # Arbin's "Serial_Number" is the cycler's own.
    return _part(table, {key: facts.get(key) for key in ("Test_Name", "Item_ID", "Comments")})


def _access_table(database: Any, name: str) -> pl.DataFrame:
    table = database.get_table(name) if name in database.catalog else None
    if table is None:
        return pl.DataFrame()
    columns = {key: values for key, values in table.parse().items() if isinstance(values, list)}  # "" if empty
    found = min(map(len, columns.values()), default=0)
    if promised := table.table_header.number_of_rows:
        _require_all(found, promised, "Arbin .res")
    return pl.DataFrame(columns, strict=False)


def _require_all(found: int, promised: int, kind: str) -> None:
    if found < promised:
        raise InputError(f"This {kind} file is cut short: it has {found:,} of {promised:,} rows. {_COPY_AGAIN}")
    if not found:
        raise InputError(f"This {kind} file holds no readings: it is new, or cut short.")


def _local_stamps(seconds: pl.Expr) -> pl.Expr:
    return (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms")).dt.strftime("%Y-%m-%d %H:%M:%S%.3f")


def _part(table: pl.DataFrame, about: Mapping[str, Any]) -> Part:
    def batches() -> Batches:
        firsts = [0, *range(_FIRST_ROWS, len(table), _BATCH_ROWS)]
        for first, stop in zip(firsts, [*firsts[1:], len(table)], strict=True):
            yield table[first:stop], stop / len(table)

    def blocks() -> Blocks:
        for index, (batch, fraction) in enumerate(batches()):
            yield batch.write_csv(include_header=index == 0, separator="\t").encode(), fraction

    return Part(blocks, batches=batches, about="\n".join(f"{key}: {value}" for key, value in about.items() if value))
