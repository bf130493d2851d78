"""Runs the statements that every post needs, which SQLAlchemy takes longer over than the database.

It still compiles them and converts their values. Only the call goes straight to the driver. Each
statement must be a constant, with parameters for whatever varies.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import sqlalchemy as sa

Record = TypeVar("Record")
Values = Mapping[str, Any]


def fetch(connection: sa.Connection, query: sa.Select[Any], **values: Any) -> list[Sequence[Any]]:
    plan = _plan(connection.dialect, query, *values)
    rows = _cursor(connection).execute(plan.sql, plan.bound(values)).fetchall()
    return [*map(plan.converted, rows)] if plan.outputs else [*rows]


def fetch_one(
    connection: sa.Connection, record: Callable[..., Record], query: sa.Select[Any], **values: Any
) -> Record | None:
    rows = fetch(connection, query, **values)
    return record(*rows[0]) if rows else None


def change(connection: sa.Connection, statement: sa.Executable, *each: Values) -> int:
    """Run the statement for each set of values. Returns how many rows it changed."""
    if not each:
        return 0
    plan, cursor = _plan(connection.dialect, statement, *each[0]), _cursor(connection)
    if len(each) == 1:
        cursor.execute(plan.sql, plan.bound(each[0]))
    else:
        cursor.executemany(plan.sql, map(plan.bound, each))
    return int(cursor.rowcount)


def driver(connection: sa.Connection) -> Any:
    return connection.connection.dbapi_connection


def _cursor(connection: sa.Connection) -> Any:
    """As text, PostgreSQL would send a cloud at twice its size."""
    options = {"binary": True} if connection.dialect.name == "postgresql" else {}
    return driver(connection).cursor(**options)


@dataclass(frozen=True)
class _Plan:
    sql: str
    constants: Values
    inputs: Sequence[tuple[str, Callable[[Any], Any]]]  # the parameters that need converting
    outputs: Sequence[tuple[int, Callable[[Any], Any]]]  # and the columns

    def bound(self, values: Values) -> Values:
        given = {**self.constants, **values}
        for name, convert in self.inputs:
            given[name] = convert(given[name])
        return given

    def converted(self, row: Sequence[Any]) -> Sequence[Any]:
        values = [*row]
        for place, convert in self.outputs:
            values[place] = convert(values[place])
        return values


@lru_cache(maxsize=256)
def _plan(dialect: sa.Dialect, statement: Any, *names: str) -> _Plan:
    compiled = statement.compile(dialect=dialect, column_keys=names)
    binds = {name: bind for bind, name in compiled.bind_names.items()}
    columns = getattr(statement, "selected_columns", ())
    inputs = {n: b.type.dialect_impl(dialect).bind_processor(dialect) for n, b in binds.items()}
    outputs = (each.type.dialect_impl(dialect).result_processor(dialect, None) for each in columns)
    return _Plan(
        compiled.string,
        {name: bind.value for name, bind in binds.items() if not bind.required},
        [(name, convert) for name, convert in inputs.items() if convert],
        [(place, convert) for place, convert in enumerate(outputs) if convert],
    )
