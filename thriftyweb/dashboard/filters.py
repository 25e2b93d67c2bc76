"""Reads a page's filters from its URL, and lists the choices that its filter form offers."""

from typing import Any, TypeVar

import pydantic
from django.contrib import messages
from django.http import HttpRequest
from ninja import Schema

from thrifty.episode import Kind, Outcome
from thriftyweb.fleet.models import Robot
from thriftyweb.training.episodes.episode_filter import ACTORS
from thriftyweb.training.tasks import catalog

_Query = TypeVar("_Query", bound=Schema)


def read_filters(request: HttpRequest, schema: type[_Query]) -> _Query:
    """A filter that makes no sense is named and left out."""
    given = {name: value for name, value in request.GET.dict().items() if value}
    given.setdefault("task", catalog.usual_name())
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as invalid:
        for error in invalid.errors():
            given.pop(name := str(error["loc"][0]), None)
            messages.error(request, f"The filter “{name}” is ignored. {error['msg']}.")
        return schema.model_validate(given)


def filter_choices(query: Schema) -> dict[str, Any]:
    return {
        "tasks": catalog.all_tasks(),
        "kinds": [kind.value for kind in Kind],
        "outcomes": [outcome.value for outcome in Outcome],
        "actors": ACTORS,
        "robot_names": Robot.objects.values_list("name", flat=True),
        "query": query.model_dump(mode="json", exclude_none=True),
    }
