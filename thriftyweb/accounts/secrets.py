"""Random secrets, of which only a hash is stored."""

import hashlib
import secrets


def new_secret(prefix: str = "") -> tuple[str, str]:
    """Return a secret and its hash."""
    secret = prefix + secrets.token_urlsafe(32)
    return secret, hash_secret(secret)


def hash_secret(secret: str) -> str:
    # 256 random bits cannot be guessed, so a fast hash is enough.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
