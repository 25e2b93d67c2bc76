"""Finds the person behind a request to the API, by a token or by a session."""

from django.http import HttpRequest
from ninja.security import HttpBearer, SessionAuth

from thriftyweb.accounts.models import ApiToken, User
from thriftyweb.accounts.recognition import known_people


class UserToken(HttpBearer):
    def __init__(self, from_memory: bool = False) -> None:
        super().__init__()
        self._from_memory = from_memory

    def authenticate(self, request: HttpRequest, token: str) -> User | str | None:
        if self._from_memory and (username := known_people.username_of(token)):
            return username
        if user := ApiToken.owner(token):
            request.user = user
            known_people.recognise(token, user)
        return user


class Session(SessionAuth):
    def __init__(self, from_memory: bool = False) -> None:
        super().__init__()
        self._from_memory = from_memory

    def __call__(self, request: HttpRequest) -> object:
        # Without this, a script with a wrong token would be told about CSRF instead.
        return super().__call__(request) if self.param_name in request.COOKIES else None

    def authenticate(self, request: HttpRequest, key: str | None) -> object:
        if self._from_memory and (username := known_people.username_of(key or "")):
            return username
        if isinstance(user := super().authenticate(request, key), User) and key:
            known_people.recognise(key, user)
        return user


PEOPLE = [UserToken(), Session()]
# These ask the database only about a token or session that is not in memory. In either case,
# `str(request.auth)` is the username.
KNOWN_PEOPLE = [UserToken(from_memory=True), Session(from_memory=True)]
