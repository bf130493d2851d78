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
_Converter = Callable[[Any], Any] | None


def fetch(connection: sa.Connection, query: sa.Select[Any], **values: Any) -> list[Sequence[Any]]:
    plan = _plan(connection.dialect, query, *values)
    rows = _cursor(connection).execute(plan.sql, plan.bound(values)).fetchall()
    return [*map(plan.converted, rows)] if any(plan.outputs) else [*rows]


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
    inputs: Mapping[str, _Converter]
    outputs: Sequence[_Converter]

    def bound(self, values: Values) -> Values:
        given = {**self.constants, **values}
        return {n: to(given[n]) if to else given[n] for n, to in self.inputs.items()}

    def converted(self, row: Sequence[Any]) -> Sequence[Any]:
        return [to(value) if to else value for to, value in zip(self.outputs, row, strict=True)]


@lru_cache(maxsize=256)
def _plan(dialect: sa.Dialect, statement: Any, *names: str) -> _Plan:
    compiled = statement.compile(dialect=dialect, column_keys=names)
    binds = {name: bind for bind, name in compiled.bind_names.items()}
    columns = getattr(statement, "selected_columns", ())
    return _Plan(
        compiled.string,
        {name: bind.value for name, bind in binds.items() if not bind.required},
        {name: b.type.dialect_impl(dialect).bind_processor(dialect) for name, b in binds.items()},
        [column.type.dialect_impl(dialect).result_processor(dialect, None) for column in columns],
    )
