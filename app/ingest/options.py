"""What a user can tell the reader. Whatever is left unset is worked out from the file."""

from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from tempervol.ingest.limits import MAX_BYTES

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}

Input = Literal["prices", "returns", "levels"]
Unit = Literal["percent", "decimal", "absolute"]


class ReadOptions(BaseModel):
    """Overrides for the reader's choices: query parameters over HTTP, flags on the command line."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    column: tuple[str, ...] = Field(
        (), description="A column or ticker to read; repeat for several. Default: adjusted close."
    )
    input: Input | None = Field(
        None, description="What the values are. Levels, such as yields, can be zero or negative."
    )
    levels: tuple[str, ...] = Field(
        (), description="A column of levels among columns of prices; repeat for several."
    )
    unit: Unit | None = Field(
        None,
        description="Unit of returns: percent (1.5 is 1.5%), decimal (0.015) or absolute (money).",
    )
    returns_are: Literal["net", "gross"] | None = Field(
        None, description="Whether a rise of 1.5% is written as 0.015 (net) or 1.015 (gross)."
    )
    faults: Literal["warn", "mend", "accept"] = Field(
        "warn", description="What to do with bad ticks, splits and switches of unit in a price."
    )
    non_positive: Literal["refuse", "missing"] = Field(
        "refuse", description="What to do with a zero or negative price."
    )
    unreadable: Literal["refuse", "missing"] = Field(
        "refuse", description="What to do with a value that is not a number."
    )
    missing: tuple[str, ...] = Field(
        (), description="A further text or number that marks a gap; repeat for several."
    )
    duplicates: Literal["refuse", "first", "last"] = Field(
        "refuse", description="Which row to keep when a time is repeated with another value."
    )
    since: str | None = Field(None, description="Leave out the rows before this date, YYYY-MM-DD.")
    time_column: str | None = Field(None, description="The column of times, or 'none'.")
    row_order: Literal["oldest_first", "newest_first"] | None = Field(
        None, description="The order of rows that have no times."
    )
    align: Literal["day", "none"] = Field(
        "day", description="Whether daily series stamped at different hours share a row by day."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Order of day, month and year in dates such as 03/04/2020."
    )
    date_format: str | None = Field(
        None, description="A strptime pattern for unusual times, such as '%Y_%m_%d %Hh%M'."
    )
    timezone: str | None = Field(
        None, description="Zone of clock times that give no offset, such as America/New_York."
    )
    series_column: str | None = Field(
        None, description="In a long layout, the column that names each row's series, or 'none'."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    delimiter: str | None = Field(
        None, description="comma, semicolon, tab, pipe, space, none, or one ASCII character."
    )
    encoding: str | None = Field(None, description="Text encoding, such as cp1252 or shift_jis.")
    header_line: int | None = Field(
        None,
        ge=0,
        le=MAX_BYTES,
        description="The line that holds the column names; 0 if there is none.",
    )
    table: int | None = Field(
        None,
        ge=1,
        le=MAX_BYTES,
        description="Which of several tables, one below another, counting from 1.",
    )
    sheet: str | None = Field(None, description="The sheet of a workbook, by name.")
    member: str | None = Field(
        None, description="The file inside a zip archive, by name; * to join them all by date."
    )

    @field_validator("since")
    @classmethod
    def _iso_date(cls, value: str | None) -> str | None:
        try:
            return None if value is None else date.fromisoformat(value).isoformat()
        except ValueError:
            raise ValueError("give a date such as 2015-01-31") from None

    @field_validator("delimiter")
    @classmethod
    def _usable_delimiter(cls, value: str | None) -> str | None:
        if value is None or value in DELIMITERS:
            return value
        if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
            raise ValueError(f"give one of {', '.join(DELIMITERS)}, or one ASCII character")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is not None:
            try:
                b"0000".decode(value, "replace")
            except (LookupError, ValueError):
                raise ValueError("not a known text encoding; try utf-8 or cp1252") from None
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None:
            try:
                ZoneInfo(value)
            except (KeyError, ValueError, OSError):
                raise ValueError("not a known zone; give one such as Europe/Paris") from None
        return value
