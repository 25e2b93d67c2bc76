"""Every route, tried by every kind of caller."""

import pytest
from django.test import Client
from django.urls import URLResolver, get_resolver

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode_file import dump_episode
from thriftyweb.training import store
from thriftyweb.training.models import Episode

ADMINISTRATORS = {"administrator"}
PEOPLE = {"viewer", "supervisor", *ADMINISTRATORS}
EVERYONE = {"stranger", "robot", *PEOPLE}

# Method, pattern, example path, body, and who is let in.
ROUTES = [
    ("get", "", "/", None, PEOPLE),
    ("get", "healthz", "/healthz", None, EVERYONE),
    ("get", "sign-in/", "/sign-in/", None, EVERYONE),
    ("get", "password/", "/password/", None, PEOPLE),
    ("get", "admin/", "/admin/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/fleet/robot/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/accounts/user/add/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/accounts/apitoken/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/training/episode/1/change/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/training/policyversion/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/training/job/", None, ADMINISTRATORS),
    ("get", "api/v1/openapi.json", "/api/v1/openapi.json", None, PEOPLE),
    ("get", "api/v1/robots", "/api/v1/robots", None, PEOPLE),
    ("get", "api/v1/robots/<name>", "/api/v1/robots/arm 1", None, PEOPLE),
    ("patch", "api/v1/robots/<name>", "/api/v1/robots/arm 1", {"alpha": 0.5}, ADMINISTRATORS),
    ("get", "api/v1/episodes", "/api/v1/episodes", None, PEOPLE),
    ("post", "api/v1/episodes", "/api/v1/episodes", dump_episode(examples.episode()), {"robot"}),
    ("get", "api/v1/episodes/<int:episode_id>", "/api/v1/episodes/1", None, PEOPLE),
    ("get", "api/v1/episodes/<int:episode_id>/steps", "/api/v1/episodes/1/steps", None, PEOPLE),
    ("get", "api/v1/policies", "/api/v1/policies", None, PEOPLE),
    (
        "get",
        "api/v1/policies/<task>/<int:version>/weights",
        "/api/v1/policies/peg_insertion/1/weights",
        None,
        {"robot", *PEOPLE},
    ),
]
# These answer everyone with a redirect or a 404; test_accounts.py covers the first two.
TESTED_ELSEWHERE = {"sign-in/<str:secret>/", "sign-out/", "api/v1/"}


@pytest.mark.parametrize(
    ("method", "path", "body", "allowed"),
    [pytest.param(method, *rest, id=f"{method} {rest[0]}") for method, _, *rest in ROUTES],
)
def test_who_is_let_in(
    method, path, body, allowed, viewer, supervisor, administrator, robot, browser_of, api_of
):
    [(row, _)] = store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.IMPORT)
    assert row.pk == 1
    store.add_policy("peg_insertion", examples.policy(), 1, 1)
    callers = [("stranger", Client()), ("robot", api_of(robot))]
    callers.append(("stranger", Client(headers={"Authorization": "Bearer tw_wrong"})))
    for user in (viewer, supervisor, administrator):
        callers.append((user.username, browser_of(user)))
        if path.startswith("/api/"):
            callers.append((user.username, api_of(user)))

    for name, client in callers:
        response = getattr(client, method)(path, body, content_type="application/json")
        refusals = (401, 403) if path.startswith("/api/") else (302, 403)
        assert response.status_code in ((200, 201) if name in allowed else refusals), name


def patterns(resolver, prefix=""):
    for entry in resolver.url_patterns:
        route = prefix + str(entry.pattern)
        if isinstance(entry, URLResolver) and route != "admin/":
            yield from patterns(entry, route)
        else:
            yield route


def test_no_route_is_missing_from_the_table():
    assert set(patterns(get_resolver())) == {route[1] for route in ROUTES} | TESTED_ELSEWHERE


def test_a_session_cannot_change_anything_without_its_csrf_token(administrator, robot, browser_of):
    client = browser_of(administrator, enforce_csrf_checks=True)
    response = client.patch("/api/v1/robots/arm 1", {"alpha": 1}, "application/json")
    robot.refresh_from_db()
    assert (response.status_code, robot.alpha) == (403, 0.01)
