"""The settings by which a user tells the reader about a file. All are optional."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from procedures.parameters import About, Declared

NO_COLUMN = "none"

Sign = Literal["positive", "negative"]
DateOrder = Literal["dmy", "mdy"]
TimeUnit = Literal["ms", "s", "min", "h", "d", "h:m", "m:s"]


def _column(name: str) -> About:
    return About(name, help=f"Its heading, its number counted from 1, or {NO_COLUMN}.")


class ReadOptions(Declared):
    discharge_sign: Annotated[Sign | None, About("Sign of a discharge current in the file")] = None

    time_column: Annotated[str | None, _column("Test time column")] = None
    voltage_column: Annotated[str | None, _column("Voltage column")] = None
    current_column: Annotated[str | None, _column("Current column")] = None
    discharge_current_column: Annotated[
        str | None,
        About("Discharge current column", help="Only if the current column holds nothing but the charge current."),
    ] = None
    timestamp_column: Annotated[str | None, _column("Time stamp column")] = None
    state_column: Annotated[str | None, _column("Column that says charge or discharge")] = None
    step_column: Annotated[str | None, _column("Step number column")] = None
    step_time_column: Annotated[str | None, _column("Step time column")] = None
    cycle_column: Annotated[str | None, _column("Cycle number column")] = None
    charge_column: Annotated[str | None, _column("Charge counter column")] = None
    discharge_column: Annotated[str | None, _column("Discharge counter column")] = None
    counter_column: Annotated[str | None, _column("Column of one counter for both directions")] = None
    ambient_column: Annotated[str | None, _column("Ambient temperature column")] = None
    battery_column: Annotated[str | None, _column("Column that names the battery or channel")] = None
    temperature_columns: Annotated[
        tuple[str, ...] | None,
        About("Battery temperature columns", help=f"Headings or numbers with commas between them, or {NO_COLUMN}."),
    ] = None

    time_unit: Annotated[TimeUnit | None, About("Unit of time")] = None
    voltage_unit: Annotated[Literal["V", "mV"] | None, About("Unit of voltage")] = None
    current_unit: Annotated[Literal["A", "mA", "uA", "kA"] | None, About("Unit of current")] = None
    counter_unit: Annotated[Literal["Ah", "mAh", "uAh", "As"] | None, About("Unit of the counters")] = None
    temperature_unit: Annotated[Literal["degC", "degF", "K"] | None, About("Unit of temperature")] = None

    decimal_mark: Annotated[Literal["point", "comma"] | None, About("Decimal mark")] = None
    date_order: Annotated[DateOrder | None, About("Order of day, month and year")] = None
    time_zone: Annotated[str | None, About("Time zone of the time stamps", help="Such as Europe/Berlin.")] = None
    time_restarts: Annotated[
        Literal["continue"] | None,
        About("Where time starts again", help="continue: the later rows follow the earlier ones without a gap."),
    ] = None
    fixed_current_a: Annotated[
        float | None, About("Current where the file gives none", "A", help="Negative for a discharge.")
    ] = None
    battery: Annotated[str | None, About("Battery to read", help="Where the rows are of several.")] = None
    sheet: Annotated[str | None, About("Sheet of a workbook")] = None
    header_line: Annotated[int | None, About("Line of the column headings", help="Counted from 1.")] = None
    text_encoding: Annotated[str | None, About("Text encoding", help="Such as cp1251.")] = None

    @field_validator("temperature_columns", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return [part.strip() for part in value.split(",")] if isinstance(value, str) else value

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as Europe/Berlin or UTC") from None

    @field_validator("text_encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", errors="replace")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as cp1252 or utf-16") from None
        return name
