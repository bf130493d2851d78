"""Runs the statements that every post needs, which SQLAlchemy takes longer over than SQLite does.

It still compiles them and converts their values. Only the call goes straight to the driver.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

Values = Mapping[str, Any]
_Converter = Callable[[Any], Any]


def fetch(connection: sa.Connection, query: sa.Select[Any], **values: Any) -> Sequence[Any]:
    """The rows. The query must be a constant, with parameters for whatever varies."""
    if connection.dialect.name != "sqlite":
        return connection.execute(query, values).all()
    plan = _plan(connection.dialect, query, *values)
    return [plan.row(row) for row in driver(connection).execute(plan.sql, plan.bound(values))]


def change(connection: sa.Connection, statement: sa.Executable, *each: Values) -> int:
    """Run a constant statement for each set of values. Returns how many rows it changed."""
    if not each:
        return 0
    if connection.dialect.name != "sqlite":
        return connection.execute(statement, each).rowcount
    plan = _plan(connection.dialect, statement, *each[0])
    return int(driver(connection).executemany(plan.sql, map(plan.bound, each)).rowcount)


@dataclass(frozen=True)
class _Plan:
    sql: str
    constants: Values
    inputs: Sequence[tuple[str, _Converter | None]]
    outputs: Sequence[_Converter | None]

    def bound(self, values: Values) -> list[Any]:
        given = {**self.constants, **values}
        return [convert(given[name]) if convert else given[name] for name, convert in self.inputs]

    def row(self, stored: Sequence[Any]) -> list[Any]:
        pairs = zip(self.outputs, stored, strict=True)
        return [convert(value) if convert else value for convert, value in pairs]


@lru_cache(maxsize=256)
def _plan(dialect: sa.Dialect, statement: Any, *names: str) -> _Plan:
    compiled = statement.compile(dialect=dialect, column_keys=names)
    binds = [(name, compiled.binds[name]) for name in compiled.positiontup]
    columns = getattr(statement, "selected_columns", ())
    return _Plan(
        compiled.string,
        {name: bind.value for name, bind in binds if not bind.required},
        [(name, bind.type.dialect_impl(dialect).bind_processor(dialect)) for name, bind in binds],
        [c.type.dialect_impl(dialect).result_processor(dialect, None) for c in columns],
    )


def driver(connection: sa.Connection) -> Any:
    return connection.connection.driver_connection
