"""The REST API at /api/v1/."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpRequest, HttpResponse
from ninja import NinjaAPI
from ninja.errors import AuthenticationError
from ninja.openapi.schema import OpenAPISchema

from robots.tasks import UnknownTaskError
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.dashboard.api import router as dashboard_router
from thriftyweb.experiments.api import router as experiments_router
from thriftyweb.fleet.api import router as fleet_router
from thriftyweb.gateway.api import router as gateway_router
from thriftyweb.jobs.api import router as jobs_router
from thriftyweb.journals.api import router as journals_router
from thriftyweb.journals.quotas import OverQuotaError
from thriftyweb.storage import NoRoomError
from thriftyweb.studies.api import router as studies_router
from thriftyweb.training.api import router as training_router
from thriftyweb.training.datasets.transfers import TooLargeError
from thriftyweb.upkeep.api import router as upkeep_router

_STATUSES = {
    BadDataError: 422,
    UnknownTaskError: 422,
    TooLargeError: 413,
    NoRoomError: 503,
    OverQuotaError: 507,
}


def people_only(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if any(authenticate(request) for authenticate in PEOPLE):
            return view(request, *args, **kwargs)
        return _not_signed_in(request, None)

    return guarded


class _Api(NinjaAPI):
    _schema: OpenAPISchema | None = None

    def get_openapi_schema(self, **options: Any) -> OpenAPISchema:
        """Build the API's reference once, since that takes as long as several pages."""
        self._schema = self._schema or super().get_openapi_schema(**options)
        return self._schema


api = _Api(
    title="ThriftyWeb",
    version="1",
    auth=PEOPLE,
    docs_url=None,  # The interactive page loads its scripts from a CDN.
    docs_decorator=people_only,
)
api.add_router("", fleet_router)
api.add_router("", training_router)
api.add_router("", jobs_router)
api.add_router("", journals_router)
api.add_router("", dashboard_router)
api.add_router("", experiments_router)
api.add_router("", gateway_router)
api.add_router("", studies_router)
api.add_router("", upkeep_router)


@api.exception_handler(AuthenticationError)
def _not_signed_in(request: HttpRequest, error: object) -> HttpResponse:
    detail = "Send `Authorization: Bearer TOKEN`, with a token that this route accepts."
    response = api.create_response(request, {"detail": detail}, status=401)
    response["WWW-Authenticate"] = "Bearer"
    return response


@api.exception_handler(PermissionDenied)
def _forbidden(request: HttpRequest, error: object) -> HttpResponse:
    return api.create_response(request, {"detail": str(error)}, status=403)


@api.exception_handler(ThriftyError)
def _refused(request: HttpRequest, error: object) -> HttpResponse:
    status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 409)
    return api.create_response(request, {"detail": str(error)}, status=status)


@api.exception_handler(ValidationError)
def _invalid(request: HttpRequest, error: Any) -> HttpResponse:
    """In the same shape as a body that does not fit its schema."""
    detail = [
        {"type": "value_error", "loc": [field], "msg": message}
        for field, messages in error.message_dict.items()
        for message in messages
    ]
    return api.create_response(request, {"detail": detail}, status=422)
