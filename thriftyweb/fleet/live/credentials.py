"""Who is at the other end of a socket. Read afresh each time, so that a sign-out is noticed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from django.conf import settings
from django.contrib import auth
from django.contrib.sessions.backends.db import SessionStore
from django.http import HttpRequest, parse_cookie
from django.http.request import split_domain_port, validate_host

from thriftyweb.accounts.models import ApiToken, User
from thriftyweb.accounts.recognition import known_people
from thriftyweb.fleet.models import Robot


@dataclass(frozen=True, kw_only=True)
class Credentials:
    origin: str | None
    own_origin: str | None  # None if the Host header names another site.
    token: str | None = field(repr=False)
    session_key: str | None = field(repr=False)

    @classmethod
    def from_handshake(cls, scheme: str, raw_headers: Iterable[tuple[bytes, bytes]]) -> Self:
        headers = {name.decode("latin1"): value.decode("latin1") for name, value in raw_headers}
        kind, _, token = headers.get("authorization", "").partition(" ")
        host = headers.get("host", "")
        is_ours = validate_host(split_domain_port(host)[0], settings.ALLOWED_HOSTS)
        return cls(
            origin=headers.get("origin"),
            own_origin=f"{scheme.replace('ws', 'http')}://{host}" if is_ours else None,
            token=token if kind.lower() == "bearer" else None,
            session_key=parse_cookie(headers.get("cookie", "")).get(settings.SESSION_COOKIE_NAME),
        )

    @property
    def has_trusted_origin(self) -> bool:
        """Any site can make a browser send its cookies here, but cannot hide where it is from."""
        if self.origin is None:
            return self.token is not None
        return self.origin == self.own_origin or self.origin in settings.CSRF_TRUSTED_ORIGINS

    def user(self) -> User | None:
        if user := self._session_user() if self.token is None else ApiToken.owner(self.token):
            known_people.recognise(self.token or self.session_key or "", user)
        return user

    def _session_user(self) -> User | None:
        request = HttpRequest()
        request.session = SessionStore(self.session_key)
        user = auth.get_user(request)
        return user if isinstance(user, User) else None

    def robot(self) -> Robot | None:
        return Robot.with_token(self.token) if self.token else None
