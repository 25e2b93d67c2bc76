"""Django's PostgreSQL backend, with transactions in turn, and fit for a pooler such as PgBouncer.

A pooler refuses start-up options, and may give each transaction another session of the server.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from django.db import Error
from django.db.backends.postgresql import base
from django.db.backends.utils import CursorWrapper
from psycopg import Connection
from psycopg.pq import TransactionStatus

from thriftyweb.deployment import LOCK_TIMEOUT_S

WRITE_LOCK = int.from_bytes(b"thrifty")
# A time-out that the database's administrator has set is left as it is.
SET_TIMEOUTS = "".join(
    f"SELECT set_config('{name}', '{seconds}s', false) WHERE current_setting('{name}') = '0';"
    for name, seconds in (
        ("lock_timeout", LOCK_TIMEOUT_S),
        ("idle_in_transaction_session_timeout", 60),
    )
)


class DatabaseWrapper(base.DatabaseWrapper):
    def set_autocommit(
        self, autocommit: bool, force_begin_transaction_with_broken_autocommit: bool = False
    ) -> None:
        """Begin each transaction with one lock, so that they run one at a time, as in SQLite.

        What a transaction has read then stays true, and rows are committed in the order of their
        ids, which training relies on.
        """
        super().set_autocommit(autocommit, force_begin_transaction_with_broken_autocommit)
        if not autocommit:
            try:
                with self.cursor() as cursor:
                    cursor.execute(f"{SET_TIMEOUTS} SELECT pg_advisory_xact_lock({WRITE_LOCK})")
            except Error:
                self.close()
                raise

    def ensure_connection(self) -> None:
        """Reconnect if the connection has closed, so that long-lived threads survive a restart."""
        if self.connection is not None and self.connection.closed and not self.in_atomic_block:
            self.close()
        super().ensure_connection()

    def chunked_cursor(self) -> CursorWrapper:
        """Stream the rows of `iterator()` only if the next statement reaches the same session."""
        with self.cursor() as cursor:
            cursor.execute("SELECT pg_backend_pid()")
            info = self.connection.info
            is_direct = cursor.fetchone()[0] == info.backend_pid  # A pooler makes its own id up.
        if is_direct or info.transaction_status != TransactionStatus.IDLE:
            return super().chunked_cursor()
        return self.cursor()

    @contextmanager
    def advisory_lock(self, key: int) -> Iterator[None]:
        """Hold a lock across many transactions, in a long one on a connection of its own."""
        with closing(self.copy()) as holder, holder.cursor() as cursor:
            cursor.execute(
                f"BEGIN; {SET_TIMEOUTS} SET LOCAL idle_in_transaction_session_timeout = 0"
            )
            cursor.execute("SELECT pg_advisory_xact_lock(%s)", [key])
            yield  # Closing the connection then ends the transaction.

    def _configure_connection(self, connection: Connection[Any]) -> bool:
        """Django calls this once for each new connection, whether or not it is for its pool."""
        super()._configure_connection(connection)  # type: ignore[misc]
        connection.execute(SET_TIMEOUTS)
        return True  # Django then commits, if it has to.
