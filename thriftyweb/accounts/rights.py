"""What only administrators may do, in pages and in the API alike."""

from typing import cast

from django.core.exceptions import PermissionDenied
from django.http import HttpRequest

from thriftyweb.accounts.models import User


def caller(request: HttpRequest) -> User:
    """On a route that is only for people who are signed in."""
    return cast(User, request.user)


def is_administrator(request: HttpRequest) -> bool:
    return isinstance(request.user, User) and request.user.is_administrator


def administrator(request: HttpRequest) -> User:
    """Return the caller, or refuse with 403."""
    if is_administrator(request):
        return caller(request)
    raise PermissionDenied("Only an administrator can do this.")
