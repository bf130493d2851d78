"""Books, as users write them."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from tempervol.service.naming import LARGEST_COUNT
from tempervol.service.schemas.rows import instant_of
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.specs import is_id

MOST_POSITIONS = 2000
_LARGEST_AMOUNT, _SMALLEST_AMOUNT = 1e18, 1e-18


def check_name(name: str) -> str:
    if name != name.strip() or not is_id(name.replace(" ", "_")):
        raise ValueError(
            "a book's name is 1 to 100 letters, digits, spaces or any of . ^ = : @ $ & ! + ~ - _"
        )
    return name


def _check_time(time: str) -> str:
    instant_of(time)
    return time


def _check_amount(amount: float) -> float:
    if amount and not _SMALLEST_AMOUNT <= abs(amount) <= _LARGEST_AMOUNT:
        raise ValueError("an amount is zero, or from 1e-18 to 1e18 in size")
    return amount


def _check_label(text: str) -> str:
    if not text.isprintable() or not text.strip():
        raise ValueError("write it in printable characters")
    return text


def _if_given(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, exclude_if=lambda v: v is default, **limits)


Amount = Annotated[float, AfterValidator(_check_amount)]


class Position(Strict):
    """One of `quantity`, `value` and `sensitivity`. A short position is negative."""

    quantity: Amount | None = _if_given("Units held, of a series of prices or levels.")
    multiplier: Amount | None = _if_given("A contract's size: it multiplies `quantity`.")
    value: Amount | None = _if_given("Money, in the position's currency.")
    sensitivity: Amount | None = _if_given("Money for a rise of 1 in a series of levels.")
    fx: str | None = _if_given("The series that prices the position's currency in the book's.")
    invert_fx: bool = _if_given("`fx` is quoted the other way, as USDJPY in a dollar book.", False)
    series: str | None = _if_given("By default, the position's name.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if [self.quantity, self.value, self.sensitivity].count(None) != 2:
            raise ValueError("give exactly one of quantity, value and sensitivity")
        if self.multiplier is not None and (self.quantity is None or self.multiplier <= 0):
            raise ValueError("a multiplier is above zero, and goes with a quantity")
        if self.invert_fx and self.fx is None:
            raise ValueError("invert_fx goes with fx")
        return self


class Holding(Strict):
    """All of a book's positions, from some time on."""

    currency: Annotated[str, Field(max_length=20), AfterValidator(_check_label)] | None = Field(
        None, description="Of every answer, such as USD. It is a label: `fx` does the converting."
    )
    time: Annotated[str, AfterValidator(_check_time)] | None = Field(
        None,
        description="They earn the returns of the rows after this. If it is left out, a new book "
        "has always held them, and an old one holds them from its model's latest row.",
    )
    positions: dict[str, Position] = Field(max_length=MOST_POSITIONS, description="By name.")

    @field_validator("positions")
    @classmethod
    def _are_named(cls, positions: dict[str, Position]) -> dict[str, Position]:
        if not all(0 < len(name) <= 200 and name.isprintable() for name in positions):
            raise ValueError("a position's name is 1 to 200 printable characters")
        return positions


class ExportedBook(Holding):
    name: Annotated[str, AfterValidator(check_name)]
    t: int | None = Field(
        None, ge=0, le=LARGEST_COUNT, description="In place of `time`, if the rows have none."
    )
