"""Reads and makes pandas objects. pandas is optional, and is imported only to make one."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tempervol.engine.arrays import Array
from tempervol.engine.errors import require

if TYPE_CHECKING:
    import pandas as pd

_DATED = {"date", "datetime", "datetime64", "period"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def columns_of(returns: Any, series: Sequence[str]) -> Any:
    """A panel's columns in the order of `series`. One series may have any name."""
    if not is_pandas(returns):
        return returns
    if len(series) == 1:
        return returns.iloc[:, 0] if returns.shape[1:] == (1,) else returns
    return _by_name(returns.to_frame().T if returns.ndim == 1 else returns, series, "series")


def covariates_of(given: Any, names: Sequence[str]) -> Any:
    """Columns that share no name with the model's covariates are taken in order."""
    if not is_pandas(given) or not set(map(str, given.axes[-1])) & set(names):
        return given
    return _by_name(given.to_frame().T if given.ndim == 1 else given, names, "covariates")


def measurements_of(given: Any, columns: Sequence[str], returns: Any) -> Any:
    """In the rows of `returns`, matched by date if both are dated. A table needs these columns,
    in any case of letters."""
    if not is_pandas(given):
        return given
    if given.ndim == 1 and "close" in {str(label).lower() for label in given.index[:20]}:
        given = given.to_frame().T  # one bar
    if given.ndim == 2:
        given = _by_name(given.rename(columns=lambda name: str(name).lower()), columns, "bars")
    if dates_of(given)[0] is None or dates_of(returns)[0] is None:
        return given
    require(
        given.index.is_unique and returns.index.isin(given.index).any(),
        "the measurements must have the dates of the returns, each once",
    )
    return given.reindex(returns.index)


def _by_name(table: "pd.DataFrame", names: Sequence[str], what: str) -> "pd.DataFrame":
    labels = [str(label) for label in table.columns]
    absent = [name for name in names if name not in labels]
    if absent and labels == [*map(str, range(len(labels)))]:
        return table  # the columns have no names
    require(
        not absent,
        f"the model's {what} are {', '.join(names)[:300]}, but the columns are "
        f"{', '.join(labels)[:300]}. There is no {', '.join(absent)[:300]}: rename the columns, "
        "or pass .to_numpy() to take them in order",
    )
    for name in names:
        require(labels.count(name) == 1, f"there are several columns named {name!r}")
    return table.iloc[:, [labels.index(name) for name in names]]


def dates_of(values: Any) -> tuple[Array | None, Array | None]:
    """If the rows are dated: the dates, oldest first, and the order of the rows that gives them."""
    if not is_pandas(values) or not len(values):
        return None, None
    index, pandas = values.index, sys.modules["pandas"]
    if index.inferred_type == "string" and all(map(_ISO_DATE.match, index)):
        try:
            index = pandas.to_datetime(index, format="ISO8601")
        except ValueError:  # as when the offsets from UTC differ
            index = pandas.to_datetime(index, format="ISO8601", utc=True, errors="coerce")
    if index.inferred_type not in _DATED:
        return None, None
    require(not index.hasnans, "a row has no date, so the order of the rows is in doubt")
    order = np.arange(len(index))[:: -1 if index[0] > index[-1] else 1]
    order = order[index[order].argsort(kind="stable")]
    return index[order].to_numpy(object), order


def frame(columns: Mapping[str, Any], index: Sequence[Any] | Array, label: str) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("tables need pandas: pip install pandas") from None
    return pd.DataFrame(dict(columns), pd.Index(list(index), name=label))
