from collections.abc import Callable
from typing import Any

from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.http import HttpRequest, HttpResponse, HttpResponseBase

API_PREFIX = "/api/"
POLICY_HEADER = "Content-Security-Policy"
POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"


class SignInRequiredMiddleware(LoginRequiredMiddleware):
    """Leaves the API to its own check, which takes tokens and answers 401, not a redirect."""

    def process_view(self, request: HttpRequest, *args: Any) -> HttpResponseBase | None:
        if request.path_info.startswith(API_PREFIX):
            return None
        return super().process_view(request, *args)


def content_security_policy(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.setdefault(POLICY_HEADER, POLICY)
        return response

    return middleware


def with_plots(response: HttpResponse) -> HttpResponse:
    """Plotly adds style elements of its own to the page."""
    response[POLICY_HEADER] = f"{POLICY}; style-src 'self' 'unsafe-inline'"
    return response
