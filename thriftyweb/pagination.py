from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Schema
from ninja.pagination import LimitOffsetPagination

PAGE_SIZE = 50


class Pagination(LimitOffsetPagination):
    class Input(Schema):
        limit: int = Field(100, ge=1, le=10_000)
        offset: int = Field(0, ge=0, lt=2**31)


def page_of(request: HttpRequest, rows: QuerySet[Any] | list[Any]) -> Page[Any]:
    """Return the page of these rows that the URL asks for, or the nearest one that exists."""
    page = Paginator(rows, PAGE_SIZE).get_page(request.GET.get("page"))
    # Django cuts the last page at its count, so a row added since would push the oldest off.
    start = (page.number - 1) * PAGE_SIZE
    page.object_list = rows[start : start + PAGE_SIZE]
    return page
