"""The REST API at /api/v1/."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.http import HttpRequest, HttpResponse
from ninja import NinjaAPI
from ninja.errors import AuthenticationError

from thrifty.errors import BadDataError
from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.fleet.api import router as fleet_router
from thriftyweb.training.api import router as training_router


def _people_only(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if any(authenticate(request) for authenticate in PEOPLE):
            return view(request, *args, **kwargs)
        return _not_signed_in(request, None)

    return guarded


api = NinjaAPI(
    title="ThriftyWeb",
    version="1",
    auth=PEOPLE,
    docs_url=None,  # The interactive page loads its scripts from a CDN.
    docs_decorator=_people_only,
)
api.add_router("", fleet_router)
api.add_router("", training_router)


@api.exception_handler(AuthenticationError)
def _not_signed_in(request: HttpRequest, error: object) -> HttpResponse:
    detail = "Send `Authorization: Bearer TOKEN`, with a token that this route accepts."
    response = api.create_response(request, {"detail": detail}, status=401)
    response["WWW-Authenticate"] = "Bearer"
    return response


@api.exception_handler(BadDataError)
def _bad_data(request: HttpRequest, error: object) -> HttpResponse:
    return api.create_response(request, {"detail": str(error)}, status=422)
