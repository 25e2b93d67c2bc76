"""Copies every row from one database to another of the same migrations, with its id."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from django.apps import apps
from django.core.management.color import no_style
from django.db import DEFAULT_DB_ALIAS, connections, transaction
from django.db.models import Model

from thrifty.learning.progress import Progress
from thriftyweb import deployment

FOLDER_ALIAS = "backup"
BATCH = 1000


@contextmanager
def database_in(folder: Path) -> Iterator[str]:
    """Connect to the SQLite database in a folder, and yield its alias."""
    configured = connections.configure_settings({DEFAULT_DB_ALIAS: deployment.sqlite(folder)})
    connections.settings[FOLDER_ALIAS] = configured[DEFAULT_DB_ALIAS]
    try:
        yield FOLDER_ALIAS
    finally:
        connections[FOLDER_ALIAS].close()
        del connections[FOLDER_ALIAS], connections.settings[FOLDER_ALIAS]


def all_models() -> list[type[Model]]:
    return [model for model in apps.get_models(include_auto_created=True) if not model._meta.proxy]


def copy_rows(source: str, target: str, progress: Progress) -> int:
    """Replace all the target's rows with the source's in one transaction, and return the count."""
    models, connection, copied = all_models(), connections[target], 0
    quoted = connection.ops.quote_name
    with _at_one_moment(source), transaction.atomic(target), connection.cursor() as cursor:
        for number, model in enumerate(models):
            progress("Copying rows", number / len(models))
            table, fields = quoted(model._meta.db_table), model._meta.local_concrete_fields
            columns = ", ".join(quoted(str(field.column)) for field in fields)
            # Not through `save`, which would stamp some rows with the present time.
            insert = f"INSERT INTO {table} ({columns}) VALUES ({', '.join(['%s'] * len(fields))})"
            cursor.execute(f"DELETE FROM {table}")
            stored = model._base_manager.using(source).order_by()
            rows = stored.values_list(*(field.attname for field in fields)).iterator()
            while batch := list(islice(rows, BATCH)):
                values = [
                    [
                        f.get_db_prep_save(value, connection)
                        for f, value in zip(fields, row, strict=True)
                    ]
                    for row in batch
                ]
                cursor.executemany(insert, values)
                copied += len(batch)
        for statement in connection.ops.sequence_reset_sql(no_style(), models):
            cursor.execute(statement)
    return copied


@contextmanager
def _at_one_moment(alias: str) -> Iterator[None]:
    """Read from one snapshot. Unlike `atomic`, this lets a running server go on writing."""
    connection = connections[alias]
    is_sqlite = connection.vendor == "sqlite"
    connection.cursor().execute("BEGIN" if is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
    try:
        yield
    finally:
        connection.cursor().execute("ROLLBACK")
