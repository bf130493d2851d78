"""Turns a file's values into the input and unit that a model takes, and reports having done so."""

from dataclasses import dataclass, replace

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.units import PERCENT_PER
from tempervol.ingest import Table, sizes
from tempervol.ingest.faults import hole_ends
from tempervol.ingest.options import Unit
from tempervol.service.errors import InvalidError
from tempervol.service.returns import level_changes, log_returns
from tempervol.service.schemas.specs import BaseSpec

_LARGEST = 1e100  # far beyond any limit on a row, and far from overflow
_FEWEST_TO_COMPARE = 5


@dataclass(frozen=True)
class Converted:
    """Arrays are shaped (rows, series), with NaN for a gap."""

    table: Table
    values: Floats
    prices: Floats | None  # the file's prices or levels, if `values` were made from them


def convert(table: Table, spec: BaseSpec, stored: Floats) -> Converted:
    """`stored` has the model's values so far, whose size can settle a doubtful unit."""
    values = np.clip(np.column_stack(list(table.columns.values())), -_LARGEST, _LARGEST)
    if table.input == "returns":
        if spec.opens_with_a_level:
            takes = next(each for each in spec.inputs if each != "returns")
            raise InvalidError(
                f"The file was read as returns, and the model takes {takes}. Import it into a "
                f'model with "input": "returns", or set `input={takes}` if that is what these are.'
            )
        table = _with_settled_unit(table, values, spec, stored)
        if table.unit and table.unit != spec.unit:
            if "absolute" in (table.unit, spec.unit):
                raise InvalidError(
                    f"The file's unit is {table.unit}, and the model's is {spec.unit}. Import it "
                    f'into a model with "unit": "{table.unit}", or set `unit={spec.unit}`.'
                )
            table.report.choose("conversion", f"{table.unit} to {spec.unit}", "the model's unit")
            values = np.round(values * PERCENT_PER[table.unit] / PERCENT_PER[spec.unit], 14)
        return Converted(table, values, None)
    if spec.opens_with_a_level:
        return Converted(table, values, None)
    if table.levels and spec.unit != "absolute":
        raise InvalidError(
            f"The file was read as levels, and the model takes returns in {spec.unit}. Import it "
            'into a model with "input": "levels".'
        )
    if len(table) < 2 or _doubts(table, "input_uncertain"):
        raise InvalidError(
            "The values could be prices or returns. Set `input=returns` or `input=prices`."
            if len(table) > 1
            else "One price gives no return. Add the row before it, or set `input=returns`."
        )
    absolute = spec.unit == "absolute"
    changes = level_changes(values) if absolute else log_returns(values, spec.unit)
    if not absolute and spec.return_type == "simple":
        per = 100 / PERCENT_PER[spec.unit]
        changes = np.expm1(changes / per) * per
    for column in range(values.shape[1]) if table.stamps is not None else ():
        assert table.stamps is not None
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        changes[rows[hole_ends(table.stamps[rows])], column] = np.nan
    made = "changes" if absolute else f"{spec.return_type} returns in {spec.unit}"
    table.report.choose("conversion", f"{table.input} to {made}", "the model takes returns")
    return Converted(table, changes, values)


def typical_size(values: Floats) -> float:
    """The median size of those that are neither gaps nor zero; 0 if there are none."""
    moves = np.abs(values[np.abs(values) > 0])
    return float(np.median(moves)) if moves.size else 0.0


def _doubts(table: Table, code: str) -> bool:
    return any(warning.code == code for warning in table.warnings)


def _with_settled_unit(table: Table, values: Floats, spec: BaseSpec, stored: Floats) -> Table:
    """A few calm days in percent look like decimals, so what the model knows comes first."""
    if not table.unit_guessed:
        return table
    unit: Unit = spec.unit
    if "absolute" in (unit, table.unit):
        if unit != "absolute" and sizes.robust_size(values) > sizes.MONEY_ABOVE:
            return table
        reason = "the model's"
    elif (np.abs(stored) > 0).sum() >= _FEWEST_TO_COMPARE:
        reason = "which gives returns of the size of the model's"
        ratio = (typical_size(values) or typical_size(stored)) / typical_size(stored)
        if spec.unit == "decimal" and ratio > 10:
            unit = "percent"
        elif spec.unit == "percent" and ratio < 0.1 and table.unit == "decimal":
            unit = "decimal"
        if unit != spec.unit and len(values) < _FEWEST_TO_COMPARE:
            raise InvalidError(
                f"These few returns are {ratio:.2g} times the size of the model's, and could be "
                "in either unit. Set `unit=percent` or `unit=decimal`."
            )
    elif _doubts(table, "unit_uncertain"):
        reason = "the model's, as the size of the returns suits either"
    else:
        return table
    report = table.report
    report.choices[:] = [choice for choice in report.choices if choice.option != "unit"]
    report.warnings[:] = [each for each in report.warnings if each.code != "unit_uncertain"]
    report.choose("unit", unit, reason, "unit")
    return replace(table, unit=unit)
