import shutil
import subprocess
import sys
from collections.abc import Callable
from importlib import metadata
from typing import Any

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import Error as DatabaseError
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from packaging.requirements import Requirement

from robots.sim.gl import choose_backend
from thrifty.errors import ThriftyError
from thriftyweb.jobs import broker
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.upkeep import disks

_TRY_SIMULATOR = """
import robots
with robots.make("peg_insertion") as env:
    env.reset(seed=0)
    assert env.render().std() > 0, "the picture is blank"
"""


class _CautionError(Exception):
    """It works now, but will need attention soon."""


def check_versions() -> str:
    found = {}
    for requirement in map(Requirement, metadata.requires("thriftyweb") or []):
        if requirement.marker:
            continue
        try:
            found[requirement.name] = version = metadata.version(requirement.name)
        except metadata.PackageNotFoundError:
            version = None
        if not version or not requirement.specifier.contains(version, prereleases=True):
            state = f"is {version}" if version else "is missing"
            raise ThriftyError(f"{requirement.name} {state}. Run `pip install '{requirement}'`.")
    return ", ".join(f"{name} {found[name]}" for name in ("django", "torch", "robosuite", "mujoco"))


def check_rendering() -> str:
    backend = choose_backend()
    # In a process of its own, as a broken driver can crash.
    trial = subprocess.run(
        [sys.executable, "-P", "-c", _TRY_SIMULATOR], capture_output=True, text=True
    )
    if trial.returncode:
        cause = trial.stderr.strip().splitlines()[-1:] or [f"exit status {trial.returncode}"]
        raise ThriftyError(
            f"The simulator fails with {backend}; MUJOCO_GL picks another. {cause[0]}"
        )
    return f"the simulator draws with {backend}"


def check_database() -> str:
    path, is_sqlite = connection.settings_dict["NAME"], connection.vendor == "sqlite"
    try:
        with connection.cursor() as cursor:
            verdict = cursor.execute("PRAGMA quick_check").fetchone()[0] if is_sqlite else "ok"
        executor = MigrationExecutor(connection)
        pending = executor.migration_plan(executor.loader.graph.leaf_nodes())
    except DatabaseError as error:
        verdict = str(error).partition("\n")[0]
    if verdict != "ok":
        cure = (
            "Make it writable, or restore it from a backup" if is_sqlite else "Check DATABASE_URL"
        )
        raise ThriftyError(f"{path}: {verdict}. {cure}.")
    return f"{path}" + (f"; the next start applies {len(pending)} migrations" if pending else "")


def check_broker() -> str:
    try:
        with broker.app.connection() as link, link.SimpleQueue("doctor", no_ack=True) as queue:
            queue.put("hello")
            queue.get(timeout=5)
    except Exception as error:
        cure = "Check REDIS_URL" if settings.REDIS_URL else f"Delete {broker.FOLDER}"
        raise ThriftyError(f"{error!r}. {cure}; no job is lost.") from error
    return f"a message passed through {'Redis' if settings.REDIS_URL else broker.FOLDER}"


def check_storage() -> str:
    bucket = getattr(default_storage, "bucket_name", None)
    try:
        default_storage.delete(default_storage.save("doctor", ContentFile(b"hello")))
    except OSError as error:
        cure = f"Make {settings.MEDIA_ROOT} a writable folder"
        raise ThriftyError(f"{error}. {'Check the AWS_ variables' if bucket else cure}.") from error
    found = disks.read_disks()
    if warning := disks.warning(found):
        is_full = any(disk.level == "full" for disk in found)
        cure = "Make room under Manage → Storage, or move THRIFTY_HOME to a larger disk."
        raise (ThriftyError if is_full else _CautionError)(f"{warning} {cure}")
    if bucket:
        return f"the bucket {bucket}"
    return (
        f"{settings.MEDIA_ROOT}, with {shutil.disk_usage(settings.MEDIA_ROOT).free >> 30} GB free"
    )


CHECKS: dict[str, Callable[[], str]] = {
    "versions": check_versions,
    "rendering": check_rendering,
    "database": check_database,
    "broker": check_broker,
    "storage": check_storage,
}


class Command(ThriftyCommand):
    help = "Check rendering, versions, database, broker and storage, and say how to mend each."

    def handle(self, *args: Any, **options: Any) -> None:
        failed = []
        for name, check in CHECKS.items():
            try:
                self.stdout.write(f"ok    {name:<10} {check()}")
            except _CautionError as caution:
                self.stdout.write(f"warn  {name:<10} {caution}")
            except ThriftyError as error:
                self.stdout.write(f"FAIL  {name:<10} {error}")
                failed.append(name)
        if failed:
            raise ThriftyError(f"These need mending: {', '.join(failed)}.")
