"""The data folder, which holds everything that an installation stores."""

import secrets
from pathlib import Path

from filelock import FileLock

from robots._files import data_folder
from thrifty.errors import ThriftyError


def open_home() -> tuple[Path, str]:
    """Create the folder if need be, and return it with its secret key."""
    home = data_folder().resolve()
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        return home, _secret_key(home / "secret_key")
    except OSError as error:
        raise ThriftyError(f"Cannot keep data in {home} (THRIFTY_HOME): {error}.") from error


def _secret_key(path: Path) -> str:
    with FileLock(path.with_suffix(".lock")):
        path.touch(mode=0o600)
        if not path.read_text():
            path.write_text(secrets.token_urlsafe(50))
        return path.read_text()
