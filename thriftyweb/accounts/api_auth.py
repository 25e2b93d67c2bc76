from django.http import HttpRequest
from ninja.security import HttpBearer, SessionAuth

from thriftyweb.accounts.models import ApiToken, User


class UserToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> User | None:
        if user := ApiToken.owner(token):
            request.user = user
        return user


class Session(SessionAuth):
    def __call__(self, request: HttpRequest) -> object:
        # Without this, a script with a wrong token would be told about CSRF instead.
        return super().__call__(request) if self.param_name in request.COOKIES else None


PEOPLE = [UserToken(), Session()]
