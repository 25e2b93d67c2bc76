from django.db import Error
from django.db.backends.postgresql import base

WRITE_LOCK = int.from_bytes(b"thrifty")


class DatabaseWrapper(base.DatabaseWrapper):
    def set_autocommit(
        self, autocommit: bool, force_begin_transaction_with_broken_autocommit: bool = False
    ) -> None:
        """Transactions run one at a time, as in SQLite. So what one has read stays true, and
        rows are committed in the order of their ids, which training relies on."""
        super().set_autocommit(autocommit, force_begin_transaction_with_broken_autocommit)
        if not autocommit:
            try:
                with self.cursor() as cursor:
                    cursor.execute("SELECT pg_advisory_xact_lock(%s)", [WRITE_LOCK])
            except Error:
                self.close()
                raise

    def ensure_connection(self) -> None:
        """A thread that lives for days must get over a restart of the server."""
        if self.connection is not None and self.connection.closed and not self.in_atomic_block:
            self.close()
        super().ensure_connection()
