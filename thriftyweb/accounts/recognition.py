"""Keeps every valid token and session in memory, so that Stop works without the database."""

import threading
import time
from collections.abc import Callable
from functools import lru_cache

from django.contrib.auth import HASH_SESSION_KEY, SESSION_KEY
from django.contrib.sessions.backends.db import SessionStore
from django.contrib.sessions.models import Session
from django.utils import timezone

from thriftyweb.accounts.models import ApiToken, User
from thriftyweb.accounts.secrets import hash_secret


class KnownPeople:
    """Maps the hash of an API token or a session's key to a username. Any thread may use it."""

    def __init__(self) -> None:
        self.on_new: list[Callable[[str, str], None]] = []  # Each is given a hash and a username.
        self._people: dict[str, tuple[str, float]] = {}  # With the time when each was last seen.
        self._lock = threading.Lock()

    def username_of(self, secret: str) -> str | None:
        known = self._people.get(hash_secret(secret))
        return known[0] if known else None

    def recognise(self, secret: str, user: User) -> None:
        """Remember a secret that the database has just accepted, and tell the other processes."""
        if self.username_of(secret) != user.username:
            self.add(secret_hash := hash_secret(secret), user.username)
            for tell in self.on_new:
                tell(secret_hash, user.username)

    def add(self, secret_hash: str, username: str) -> None:
        with self._lock:
            self._people[secret_hash] = username, time.monotonic()

    def reload(self) -> None:
        """Load every token and session from the database, and forget those that have ended."""
        started = time.monotonic()
        stored = {key: (username, started) for key, username in _stored_people().items()}
        with self._lock:
            newer = {key: known for key, known in self._people.items() if known[1] > started}
            self._people = stored | newer


known_people = KnownPeople()


def _stored_people() -> dict[str, str]:
    tokens = ApiToken.objects.filter(user__is_active=True)
    people = dict(tokens.values_list("secret_hash", "user__username"))
    # Django ends a session whose hash is that of an earlier password.
    signed_in = {
        (str(user.pk), user.get_session_auth_hash()): user.username
        for user in User.objects.filter(is_active=True).only("username", "password")
    }
    sessions = Session.objects.filter(expire_date__gt=timezone.now())
    for key, data in sessions.values_list("session_key", "session_data"):
        if username := signed_in.get(_owner(data)):
            people[hash_secret(key)] = username
    return people


@lru_cache(maxsize=10_000)
def _owner(session_data: str) -> tuple[str, str]:
    session = SessionStore().decode(session_data)
    return session.get(SESSION_KEY, ""), session.get(HASH_SESSION_KEY, "")
