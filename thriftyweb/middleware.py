import logging
import re
from base64 import b64encode
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.resources import files
from itertools import chain
from typing import Any

from django.conf import settings
from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, HttpResponseBase, JsonResponse
from django.middleware.csrf import get_token
from django.template.loader import render_to_string
from django.utils.deprecation import MiddlewareMixin

from thriftyweb.accounts.recognition import known_people
from thriftyweb.storage import full_disk

logger = logging.getLogger(__name__)

API_PREFIX = "/api/"
POLICY_HEADER = "Content-Security-Policy"
POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"


class SignInRequiredMiddleware(LoginRequiredMiddleware):
    """Leaves the API to its own check, which takes tokens and answers 401, not a redirect."""

    def process_view(self, request: HttpRequest, *args: Any) -> HttpResponseBase | None:
        if request.path_info.startswith(API_PREFIX):
            return None
        try:
            return super().process_view(request, *args)
        except OperationalError as error:
            return _outage(request, error)


class RefusalMiddleware(MiddlewareMixin):
    # As the last one, this keeps them all on the request's thread. Otherwise each of their
    # hooks would pass through the event loop, which carries the frames.
    async_capable = False

    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        has_json = request.content_type == "application/json"
        texts = (request.path, *chain.from_iterable(values for _, values in request.GET.lists()))
        if any("\0" in text for text in texts) or (has_json and rb"\u0000" in request.body):
            # PostgreSQL cannot store it, or even look for it.
            return JsonResponse({"detail": "Text may not hold the null character."}, status=400)
        return None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        is_outage = isinstance(error, OperationalError | InterfaceError | OSError)
        return _outage(request, error) if is_outage else None


def _outage(request: HttpRequest, error: Exception) -> HttpResponse:
    """The database or storage is down or full, which a client should wait out."""
    logger.error("Cannot answer %s: %s", request.path, error)
    part = "storage" if isinstance(error, OSError) else "database"
    detail = full_disk() or f"The server's {part} has failed. Try again soon."
    if request.path_info.startswith(API_PREFIX):
        return JsonResponse({"detail": detail}, status=503)
    if known_people.username_of(request.COOKIES.get(settings.SESSION_COOKIE_NAME, "")):
        # Whoever opens a page during an outage must still have the Stop button.
        page = render_to_string("outage.html", {"detail": detail, "csrf_token": get_token(request)})
        return HttpResponse(page, status=503)
    return HttpResponse(detail, "text/plain; charset=utf-8", status=503)


def content_security_policy(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.setdefault(POLICY_HEADER, POLICY)
        return response

    return middleware


def with_plots(response: HttpResponse) -> HttpResponse:
    response[POLICY_HEADER] = f"{POLICY}; style-src 'self' {_plotly_styles()}"
    return response


@cache
def _plotly_styles() -> str:
    """The hashes of the style elements that plotly adds: an empty one, and one for its maps."""
    bundle = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    styles = [b"", *re.findall(rb"textContent='(\.maplibregl-map[^']*)'", bundle)]
    return " ".join(f"'sha256-{b64encode(sha256(each).digest()).decode()}'" for each in styles)
