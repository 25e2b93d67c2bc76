"""Reads and checks the settings that environment variables choose."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import environ

from thrifty.errors import ThriftyError

env = environ.Env()
LOCK_TIMEOUT_S = 20


def text(variable: str, default: str = "") -> str:
    """Return a variable as it is. django-environ would take a leading $ for another variable."""
    return str(env.ENVIRON.get(variable, "")).strip() or default


def choice(variable: str, choices: Sequence[str], default: str) -> str:
    """Return a variable, or raise `ThriftyError` if it is none of the choices."""
    if (value := text(variable, default)) not in choices:
        raise ThriftyError(f"{variable} must be one of {', '.join(choices)}, not {value!r}.")
    return str(value)


def count(variable: str, default: int | None = None) -> int | None:
    """Return a variable as a whole number above 0, or raise `ThriftyError`."""
    if not (value := text(variable)):
        return default
    if not (value.isdecimal() and int(value) > 0):
        raise ThriftyError(f"{variable} must be 1 or more, not {value!r}.")
    return int(value)


def database(home: Path) -> dict[str, Any]:
    """Return Django's settings for the PostgreSQL at DATABASE_URL, or else for SQLite."""
    if not _url("DATABASE_URL", "postgresql://USER:PASSWORD@HOST/NAME", "postgres"):
        return sqlite(home)
    _need("DATABASE_URL", "psycopg", "server")
    config = env.db_url_config(text("DATABASE_URL"), engine="thriftyweb.postgresql")
    # Without these, a machine that vanishes would be waited for for a quarter of an hour.
    options = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10}
    options |= config.get("OPTIONS", {})
    return {**config, "OPTIONS": options, "CONN_HEALTH_CHECKS": True}


def sqlite(folder: Path) -> dict[str, Any]:
    return {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": folder / "db.sqlite3",
        "OPTIONS": {
            # A deferred transaction that goes on to write fails at once, whatever the timeout.
            "transaction_mode": "IMMEDIATE",
            "timeout": LOCK_TIMEOUT_S,
            # FULL, because a robot deletes its journal as soon as a commit is confirmed.
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
        },
        "TEST": {"NAME": folder / "test.sqlite3"},
    }


def redis_url() -> str:
    if _url("REDIS_URL", "redis://HOST:6379/0", "rediss"):
        _need("REDIS_URL", "redis", "server")
    return text("REDIS_URL")


def storage(home: Path) -> tuple[Path, dict[str, Any]]:
    """Return the folder of files, and the storage, which may be a bucket instead."""
    on_disk = {"BACKEND": "thriftyweb.storage.DurableStorage"}
    if "://" not in (place := text("THRIFTY_STORAGE")):
        return Path(place).expanduser().resolve() if place else home / "files", on_disk
    url = _url("THRIFTY_STORAGE", "s3://BUCKET/PREFIX")
    assert url
    _need("THRIFTY_STORAGE", "storages", "s3")
    options = {"bucket_name": url.netloc, "location": url.path.strip("/")}
    return home / "files", {"BACKEND": "thriftyweb.s3.BucketStorage", "OPTIONS": options}


def public_url() -> SplitResult | None:
    url = _url("THRIFTY_PUBLIC_URL", "https://robots.example.org", "http")
    if url and (not url.hostname or url.path.strip("/")):
        raise ThriftyError("THRIFTY_PUBLIC_URL needs a host and no path.")
    return url


def _url(variable: str, example: str, other_scheme: str = "") -> SplitResult | None:
    """Parse a variable as a URL. An error never repeats the value, which may hold a password."""
    if not (value := text(variable)):
        return None
    try:
        url = urlsplit(value)
        if url.scheme and url.scheme in (example.partition(":")[0], other_scheme) and url.port != 0:
            return url
    except ValueError:
        pass
    raise ThriftyError(f"{variable} must look like {example}.")


def _need(variable: str, module: str, extra: str) -> None:
    if not find_spec(module):
        raise ThriftyError(f"{variable} needs the extra `{extra}`: pip install '.[{extra}]'.")
