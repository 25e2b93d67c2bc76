"""Finds the person behind a request to the API, by a token or by a session."""

from django.http import HttpRequest
from ninja.security import HttpBearer, SessionAuth

from thriftyweb.accounts.models import ApiToken, User
from thriftyweb.accounts.recognition import known_people


class UserToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> object:
        if user := ApiToken.owner(token):
            request.user = user
            known_people.recognise(token, user)
        return user


class Session(SessionAuth):
    def __call__(self, request: HttpRequest) -> object:
        # Without this, a script with a wrong token would be told about CSRF instead.
        return super().__call__(request) if self.param_name in request.COOKIES else None

    def authenticate(self, request: HttpRequest, key: str | None) -> object:
        if isinstance(user := super().authenticate(request, key), User) and key:
            known_people.recognise(key, user)
        return user


class KnownToken(UserToken):
    def authenticate(self, request: HttpRequest, token: str) -> object:
        return known_people.username_of(token) or super().authenticate(request, token)


class KnownSession(Session):
    def authenticate(self, request: HttpRequest, key: str | None) -> object:
        return known_people.username_of(key or "") or super().authenticate(request, key)


PEOPLE = [UserToken(), Session()]
# These ask the database only about a stranger. `str(request.auth)` is then the username.
KNOWN_PEOPLE = [KnownToken(), KnownSession()]
