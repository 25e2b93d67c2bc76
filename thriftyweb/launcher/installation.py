"""The rows that an installation needs before anything runs."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, cast

from django.conf import settings
from django.core.management import call_command
from django.db import DEFAULT_DB_ALIAS, connection, connections
from django.db.migrations.loader import MigrationLoader
from filelock import FileLock, Timeout

from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import ApiToken, Role, User

if TYPE_CHECKING:  # psycopg is an extra.
    from thriftyweb.postgresql.base import DatabaseWrapper

MIGRATION_LOCK = int.from_bytes(b"migrate")
FIRST_ADMINISTRATOR = "admin"
SCRIPT_USERNAME = "scripted-supervisor"


def prepare() -> None:
    """Bring the database up to date, and create the first administrator, with no password."""
    with _only_migrator():
        migrate()
        if not User.objects.exists():
            User.objects.create_superuser(FIRST_ADMINISTRATOR)


def migrate(database: str = DEFAULT_DB_ALIAS) -> None:
    loader = MigrationLoader(connections[database])
    applied = set(loader.applied_migrations)
    if unknown := applied - set(loader.disk_migrations):
        raise ThriftyError(f"The data is from a later release, which has {min(unknown)[1]}.")
    if applied != set(loader.disk_migrations):
        call_command("migrate", database=database, verbosity=0, interactive=False, skip_checks=True)


def _only_migrator() -> AbstractContextManager[object]:
    if connection.vendor == "sqlite":
        return FileLock(settings.THRIFTY_HOME / "migrate.lock")
    return cast("DatabaseWrapper", connection).advisory_lock(MIGRATION_LOCK)


def launcher_lock() -> AbstractContextManager[object]:
    try:
        return FileLock(settings.THRIFTY_HOME / "up.lock").acquire(timeout=0)
    except Timeout:
        raise ThriftyError(f"ThriftyWeb is running from {settings.THRIFTY_HOME}.") from None


def web_lock() -> AbstractContextManager[object]:
    """Without Redis, two web processes would each take the other's robots for dead."""
    return nullcontext() if settings.REDIS_URL else launcher_lock()


def find_user(username: str) -> User:
    user = User.objects.filter(username=username).first()
    if not user:
        raise ThriftyError(f"There is no user named {username!r}. Add one in the admin pages.")
    if not user.is_active:
        raise ThriftyError(f"The account {username!r} is deactivated.")
    return user


def scripted_supervisor_token() -> str:
    """Return a new token, and revoke those of earlier starts."""
    user = User.objects.filter(username=SCRIPT_USERNAME).first()
    user = user or User.objects.create_user(SCRIPT_USERNAME, role=Role.SUPERVISOR)
    user.api_tokens.all().delete()
    return ApiToken.issue(user)
