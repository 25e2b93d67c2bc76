"""Queries that the ORM compiles once, for the paths that run many times a second.

The ORM takes some 300 µs to turn a queryset into SQL, and the database 10 µs to run it. A function
that is decorated here is called only once, with placeholders as its arguments. So it must not
branch on them, and they must be plain values: ids rather than models, and no lists. To compare
with None matches no row.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, Generic, TypeVar
from uuid import UUID

from django.db import DEFAULT_DB_ALIAS, connections, models
from django.db.models import Expression, QuerySet
from django.db.models.sql import UpdateQuery

_Row = TypeVar("_Row")
_ADAPTERS: dict[type, "models.Field[Any, Any]"] = {
    UUID: models.UUIDField(),
    datetime: models.DateTimeField(),
    dict: models.JSONField(),
}


class _Placeholder(Expression):
    def __init__(self, position: int) -> None:
        super().__init__(models.IntegerField())  # The type matters only in arithmetic.
        self.position = position

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        return "%s", [self]


class _Statement:
    def __init__(self, build: Callable[..., Any]) -> None:
        self._build = build

    def _built(self) -> Any:
        return self._build(*map(_Placeholder, range(self._build.__code__.co_argcount)))

    def _execute(self, sql: str, parameters: Sequence[Any], arguments: Sequence[Any]) -> Any:
        connection = connections[DEFAULT_DB_ALIAS]
        values = [
            field.get_db_prep_value(each, connection)
            if (field := _ADAPTERS.get(type(each)))
            else each
            for each in arguments
        ]
        cursor = connection.cursor()
        cursor.execute(
            sql, [values[p.position] if type(p) is _Placeholder else p for p in parameters]
        )
        return cursor


class Select(_Statement, Generic[_Row]):
    """Wraps a function that returns a queryset of whole models, or of `values_list` tuples."""

    def __init__(self, build: Callable[..., QuerySet[Any, _Row]]) -> None:
        super().__init__(build)
        self._last_rows: dict[tuple[Any, ...], _Row] = {}

    def __call__(self, *arguments: Any) -> Iterator[_Row]:
        """Yield the rows. Those that the caller does not ask for are never read."""
        statement, convert = self._compiled
        with self._execute(*statement, arguments) as cursor:
            yield from map(convert, cursor)

    def first(self, *arguments: Any) -> _Row | None:
        return next(self(*arguments), None)

    def poll(self, *arguments: Any) -> list[_Row]:
        """Return all rows. Those that are as in the last poll are the same objects, so shared."""
        statement, convert = self._compiled
        with self._execute(*statement, arguments) as cursor:
            last = self._last_rows
            self._last_rows = rows = {r: last.get(r) or convert(r) for r in cursor.fetchall()}
        return list(rows.values())

    @cached_property
    def _compiled(self) -> tuple[tuple[str, Sequence[Any]], Callable[[Any], _Row]]:
        query = self._built().query
        compiler = query.get_compiler(DEFAULT_DB_ALIAS)
        statement = compiler.as_sql()
        converters = compiler.get_converters([column for column, _, _ in compiler.select])
        names = [field.attname for field in query.get_meta().concrete_fields]

        def convert(raw: Any) -> Any:
            [row] = compiler.apply_converters([raw], converters)
            return (
                query.model.from_db(DEFAULT_DB_ALIAS, names, row)
                if query.default_cols
                else tuple(row)
            )

        return statement, convert


class Update(_Statement):
    """Wraps a function that returns a queryset with no joins, and the new values of its fields."""

    def __call__(self, *arguments: Any) -> int:
        """Return the number of rows that matched."""
        with self._execute(*self._compiled, arguments) as cursor:
            return int(cursor.rowcount)

    @cached_property
    def _compiled(self) -> tuple[str, Sequence[Any]]:
        queryset, values = self._built()
        query = queryset.query.chain(UpdateQuery)
        query.add_update_values(values)
        sql, parameters = query.get_compiler(DEFAULT_DB_ALIAS).as_sql()
        return sql, parameters
