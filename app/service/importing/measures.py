"""What a file tells of one series beside its returns: ranges, realized variances, the clock."""

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.measures import Measure
from tempervol.engine.data.units import PERCENT_PER
from tempervol.ingest import Table, sizes
from tempervol.ingest.table import DAY, SECOND
from tempervol.service.schemas.specs import BaseSpec

_LATEST = 250
_FEWEST_TO_COMPARE = 20
_LONGEST_BAR, _SHORTEST_BAR, _FEWEST_DAYS = DAY // 4, 60 * SECOND, 3
_NAMES = {"range": "highs and lows", "realized_variance": "realized variances"}


def measure_of(table: Table) -> Measure | None:
    """The best one that most of the latest rows have."""
    if len(table.columns) != 1:
        return None
    ((name, values),) = table.columns.items()
    rows = np.flatnonzero(~np.isnan(values))[-_LATEST:]
    realized, bars = _in_percent_squared(table, name), table.bars.get(name)
    if realized is not None and 2 * (realized[rows] > 0).sum() > len(rows):
        return "realized_variance"
    if bars is not None and 2 * (bars[rows, 1] > bars[rows, 2]).sum() > len(rows):
        return "range"
    return None


def is_intraday(table: Table) -> bool:
    """Whether it is one series of bars, with enough days to show a daily pattern."""
    if len(table.columns) != 1 or table.stamps is None or len(table) < 2:
        return False
    step = np.median(np.diff(table.stamps))
    days = len(np.unique(table.stamps // DAY))
    return bool(_SHORTEST_BAR <= step <= _LONGEST_BAR and days >= _FEWEST_DAYS)


def measurements(spec: BaseSpec, table: Table) -> Floats | None:
    """Shaped (rows, the fields in `spec.measured`). The report says what was used or left out."""
    if spec.columns is not None:
        return None
    (name,), report = table.columns, table.report
    if not spec.measured:
        if offered := measure_of(table):
            report.skip(f'{_NAMES[offered]}, as the model has no "measure"', len(table))
        return None
    measure = "range" if "high" in spec.measured else "realized_variance"
    found = table.bars.get(name) if measure == "range" else _in_percent_squared(table, name)
    if found is None:
        report.warn(
            "missing_measure",
            f"The model reads {_NAMES[measure]}, and the file has none that fit its values. Its "
            "rows count by their returns alone.",
        )
        return None
    if measure == "range":
        report.choose("measure", "range", "from the highs and lows, adjusted as the close is")
        return found
    report.choose("measure", "realized variance", "from its column, in the unit squared")
    return np.where(found > 0, found / PERCENT_PER[spec.unit] ** 2, np.nan)[:, None]


def _in_percent_squared(table: Table, name: str) -> Floats | None:
    """Files put decimal variances beside percent returns. None if they suit neither unit."""
    realized, values = table.realized.get(name), table.columns[name]
    if realized is None or table.unit == "absolute" or not (realized > 0).any():
        return None
    values = values[~np.isnan(values)]
    moves = values * PERCENT_PER[table.unit] if table.unit else 100 * np.diff(np.log(values))
    enough = np.count_nonzero(moves) >= _FEWEST_TO_COMPARE
    usual = sizes.robust_size(moves) ** 2 if enough else 1.0
    lowest, highest = (0.1, 10) if enough else (0.02, 200)
    for factor in (1.0, 1e4):
        if lowest * usual <= factor * np.median(realized[realized > 0]) < highest * usual:
            return realized * factor
    return None
