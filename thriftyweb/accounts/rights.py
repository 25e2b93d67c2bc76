"""Checks that a request comes from an administrator, for both pages and the API."""

from typing import cast

from django.core.exceptions import PermissionDenied
from django.http import HttpRequest

from thriftyweb.accounts.models import User


def caller(request: HttpRequest) -> User:
    """Return the user behind a request, on a route that requires signing in."""
    return cast(User, request.user)


def is_administrator(request: HttpRequest) -> bool:
    return isinstance(request.user, User) and request.user.is_administrator


def administrator(request: HttpRequest) -> User:
    """Return the user behind a request, or answer 403 if they are not an administrator."""
    if is_administrator(request):
        return caller(request)
    raise PermissionDenied("Only an administrator can do this.")
