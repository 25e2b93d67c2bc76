"""Every route, tried by every kind of caller."""

import re
from uuid import uuid4

import pytest
from asgiref.sync import sync_to_async
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web.studies import prepared_study
from thrifty.episode import Outcome
from thrifty.episode_file import dump_episode
from thriftyweb.accounts.models import ApiToken, User
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.live.hub import Hub
from thriftyweb.fleet.live.routing import socket_router
from thriftyweb.fleet.models import Robot, Schedule, Simulator, StopPress
from thriftyweb.jobs.models import Job
from thriftyweb.journals.models import Journal
from thriftyweb.studies.models import Participant, Station
from thriftyweb.training import store
from thriftyweb.training.episodes import editing
from thriftyweb.training.models import Episode, PolicyVersion, Transfer
from thriftyweb.training.models.deletions import Deletion

ROBOTS = {"robot", "another robot"}  # The other works on another task.
ADMINISTRATORS = {"administrator"}
PEOPLE = {"viewer", "supervisor", *ADMINISTRATORS}
EVERYONE = {"stranger", "robot", "another robot", "participant", "station", *PEOPLE}

# Method, pattern, example path, body, and who is let in.
ROUTES = [
    ("get", "", "/", None, PEOPLE),
    ("get", "healthz", "/healthz", None, EVERYONE),
    ("get", "sign-in/", "/sign-in/", None, EVERYONE),
    ("get", "password/", "/password/", None, PEOPLE),
    ("get", "metrics", "/metrics", None, PEOPLE),
    ("get", "changes/", "/changes/", None, PEOPLE),
    ("get", "dashboard/", "/dashboard/", None, PEOPLE),
    ("get", "episodes/", "/episodes/", None, PEOPLE),
    ("get", "episodes/<int:episode_id>/", "/episodes/1/", None, PEOPLE),
    ("get", "episodes/review/", "/episodes/review/", None, PEOPLE),
    ("get", "episodes/deleted/", "/episodes/deleted/", None, PEOPLE),
    ("get", "data/", "/data/", None, PEOPLE),
    ("get", "policies/", "/policies/", None, PEOPLE),
    ("get", "policies/<path:task>/<int:version>/", "/policies/peg_insertion/1/", None, PEOPLE),
    ("get", "tasks/<path:task>/", "/tasks/peg_insertion/", None, PEOPLE),
    ("post", "tasks/<path:task>/", "/tasks/peg_insertion/", None, ADMINISTRATORS),
    ("get", "experiments/", "/experiments/", None, PEOPLE),
    ("post", "experiments/", "/experiments/", None, ADMINISTRATORS),
    ("get", "robots/", "/robots/", None, ADMINISTRATORS),
    ("get", "robots/<int:robot_id>/", "/robots/1/", None, ADMINISTRATORS),
    ("post", "robots/<int:robot_id>/token/", "/robots/1/token/", None, ADMINISTRATORS),
    ("post", "robots/<int:robot_id>/simulator/", "/robots/1/simulator/", None, ADMINISTRATORS),
    ("get", "webhook/", "/webhook/", None, ADMINISTRATORS),
    ("post", "webhook/", "/webhook/", None, ADMINISTRATORS),
    ("post", "robots/queue/", "/robots/queue/", None, ADMINISTRATORS),
    ("get", "gateways/", "/gateways/", None, ADMINISTRATORS),
    ("get", "gateways/<int:robot_id>/", "/gateways/2/", None, ADMINISTRATORS),
    ("get", "gateways/<int:robot_id>/profile/", "/gateways/2/profile/", None, ADMINISTRATORS),
    (
        "put",
        "api/v1/gateways/<name>/profile",
        "/api/v1/gateways/dvrk/profile",
        {"arm": "PSM2"},
        ADMINISTRATORS,
    ),
    ("get", "journals/", "/journals/", None, ADMINISTRATORS),
    ("post", "journals/", "/journals/", None, ADMINISTRATORS),
    ("get", "storage/", "/storage/", None, ADMINISTRATORS),
    ("post", "storage/", "/storage/", None, ADMINISTRATORS),
    ("get", "schedules/", "/schedules/", None, ADMINISTRATORS),
    ("get", "schedules/new/", "/schedules/new/", None, ADMINISTRATORS),
    ("get", "schedules/<int:schedule_id>/", "/schedules/1/", None, ADMINISTRATORS),
    ("get", "studies/", "/studies/", None, ADMINISTRATORS),
    ("post", "studies/", "/studies/", None, ADMINISTRATORS),
    ("get", "studies/<int:study_id>/", "/studies/1/", None, ADMINISTRATORS),
    ("post", "studies/<int:study_id>/links/", "/studies/1/links/", None, ADMINISTRATORS),
    ("get", "people/", "/people/", None, ADMINISTRATORS),
    ("get", "people/<int:user_id>/", "/people/1/", None, ADMINISTRATORS),
    (
        "post",
        "invitations/<int:invitation_id>/withdraw/",
        "/invitations/1/withdraw/",
        None,
        ADMINISTRATORS,
    ),
    ("get", "admin/", "/admin/fleet/robot/1/change/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/fleet/change/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/fleet/robot/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/accounts/user/add/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/accounts/apitoken/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/training/episode/1/change/", None, ADMINISTRATORS),
    ("get", "admin/", "/admin/training/policyversion/", None, ADMINISTRATORS),
    ("get", "jobs/", "/jobs/", None, PEOPLE),
    ("get", "api/v1/openapi.json", "/api/v1/openapi.json", None, PEOPLE),
    ("get", "api/v1/robot", "/api/v1/robot", None, ROBOTS),
    ("get", "api/v1/robots", "/api/v1/robots", None, PEOPLE),
    ("get", "api/v1/robots/<name>", "/api/v1/robots/arm 1", None, PEOPLE),
    ("patch", "api/v1/robots/<name>", "/api/v1/robots/arm 1", {"alpha": 0.5}, ADMINISTRATORS),
    ("get", "api/v1/episodes", "/api/v1/episodes", None, PEOPLE),
    ("post", "api/v1/episodes", "/api/v1/episodes", dump_episode(examples.episode()), ROBOTS),
    ("get", "api/v1/episodes/<int:episode_id>", "/api/v1/episodes/1", None, PEOPLE),
    ("get", "api/v1/episodes/<int:episode_id>/steps", "/api/v1/episodes/1/steps", None, PEOPLE),
    ("get", "api/v1/policies", "/api/v1/policies", None, PEOPLE),
]
POLICY, EPISODE = "policies/<path:task>/<int:version>", "episodes/<int:episode_id>"
STUDY = "studies/<int:study_id>"
EXAMPLES = {
    "<name>": "arm 1",
    "<path:name>": "nights",
    "<path:task>": "peg_insertion",
    "<int:version>": "1",
    "<int:episode_id>": "1",
    "<int:edit_id>": "1",
    "<int:deletion_id>": "1",
    "<int:run_id>": "1",
    "<int:study_id>": "1",
    "<int:condition_id>": "1",
    "<int:job_id>": "98",
    "<int:journal_id>": "1",
    "<code>": "CODE",
    "<encoder>": "resnet18",
    "<int:transfer_id>": "99",
}


def api(method, pattern, allowed, body=None, query=""):
    path = re.sub("<.*?>", lambda found: EXAMPLES[found[0]], pattern)
    path = path.replace("journals/arm 1", "journals/first")
    return method, f"api/v1/{pattern}", f"/api/v1/{path}{query}", body, allowed


ROUTES += [
    api("post", "robots", ADMINISTRATORS, {"name": "new"}),
    api("patch", "robots", ADMINISTRATORS, {"robots": ["arm 1"], "alpha": 0.5}),
    api("get", "simulators", ADMINISTRATORS),
    api("post", "simulators", ADMINISTRATORS, {}),
    api("patch", "simulators/<name>", ADMINISTRATORS, {"should_run": False}),
    api("post", "robots/<name>/token", ADMINISTRATORS),
    api("delete", "robots/<name>/driver", ADMINISTRATORS),
    api("post", "experiments", ADMINISTRATORS, {"preset": "tiny"}),
    api("get", "experiments", PEOPLE),
    api("get", "jobs", PEOPLE),
    api("get", "jobs/<int:job_id>", PEOPLE),
    api("post", "jobs/<int:job_id>/cancel", ADMINISTRATORS),
    api("post", "jobs/<int:job_id>/retry", ADMINISTRATORS),
    api("get", "tasks/<path:task>", PEOPLE),
    api("patch", "tasks/<path:task>", ADMINISTRATORS, {"inputs": ["hand_pos"]}),
    api("get", "encoders/<encoder>/weights", PEOPLE | ROBOTS),
    api("get", "studies", ADMINISTRATORS),
    api("post", "studies", ADMINISTRATORS, {"name": "Pilot", "consent_text": "Yes?"}),
    api("get", STUDY, ADMINISTRATORS),
    api("patch", STUDY, ADMINISTRATORS, {"is_open": False}),
    api("delete", STUDY, ADMINISTRATORS),
    api("post", f"{STUDY}/links", ADMINISTRATORS, {"count": 1}),
    api("delete", f"{STUDY}/participants/<code>", ADMINISTRATORS),
    api("get", f"{STUDY}/results.csv", ADMINISTRATORS),
    api("get", "studies/conditions/<int:condition_id>/weights", {"station"}),
    api("get", "gateways", PEOPLE),
    api("post", "gateways/stop", PEOPLE),
    api("post", "stop", PEOPLE),
    api("get", "stop", PEOPLE),
    api("post", "robots/<name>/resume", {"supervisor", *ADMINISTRATORS}),
    api("get", "experiments/<int:run_id>", PEOPLE),
    api("delete", "experiments/<int:run_id>", ADMINISTRATORS),
    api("get", "forecast", PEOPLE, query="?robot=arm 1&alpha=0.1"),
    api("patch", "fleet", ADMINISTRATORS, {"is_paused": True}),
    api("put", "schedules/<path:name>", ADMINISTRATORS, {"time_zone": "UTC", "periods": []}),
    api("delete", "schedules/<path:name>", ADMINISTRATORS),
    api("patch", EPISODE, ADMINISTRATORS, {"is_excluded": True}),
    api("post", f"{EPISODE}/verdict", {"supervisor", *ADMINISTRATORS}, {"success": True}),
    api("post", "episode-edits", {"supervisor", *ADMINISTRATORS}, {"ids": [1], "success": True}),
    api("post", "episode-edits", ADMINISTRATORS, {"ids": [1], "trim_start": 1}),
    api("post", "episode-edits/<int:edit_id>/undo", ADMINISTRATORS),
    api("delete", EPISODE, ADMINISTRATORS),
    ("delete", f"api/v1/{POLICY}", "/api/v1/policies/block_stacking/1", None, ADMINISTRATORS),
    ("delete", "api/v1/tasks/<path:task>", "/api/v1/tasks/block_stacking", None, ADMINISTRATORS),
    api("get", "deletions", PEOPLE),
    api("post", "deletions", ADMINISTRATORS, {"ids": [1]}),
    api("post", "deletions/<int:deletion_id>/restore", ADMINISTRATORS),
    api("delete", "deletions/<int:deletion_id>", ADMINISTRATORS),
    api("get", "journals", ROBOTS | PEOPLE),
    api("put", "journals/<name>/file", ROBOTS, b"", f"?size=4&sha256={'0' * 64}"),
    api("put", "journals/<name>/trouble", ROBOTS, {"state": "stuck", "cause": "Why."}),
    api("post", "journals/<int:journal_id>/retry", ADMINISTRATORS),
    api("delete", "journals/<int:journal_id>", ADMINISTRATORS),
    api("get", "disks", ADMINISTRATORS),
    api("get", "retention", PEOPLE),
    api("patch", "retention", ADMINISTRATORS, {"record_days": 30}),
    api("post", "upkeep", ADMINISTRATORS),
    api("get", "robots/<name>/quota", PEOPLE),
    api("patch", "robots/<name>/quota", ADMINISTRATORS, {"limit_gb": 1}),
    api("post", "imports", ADMINISTRATORS, {"name": "demo.hdf5", "size": 4}),
    api("post", "hub-imports", ADMINISTRATORS, {"name": "lab/arm"}),
    api("post", "transfers/<int:transfer_id>/import", ADMINISTRATORS, {}),
    api("post", "exports", PEOPLE, {"task": "peg_insertion", "format": "robomimic"}),
    api("get", "transfers", PEOPLE),
    api("get", "transfers/<int:transfer_id>", PEOPLE),
    api("delete", "transfers/<int:transfer_id>", PEOPLE),
    api("get", "transfers/<int:transfer_id>/file", PEOPLE),
    api("put", "transfers/<int:transfer_id>/file", ADMINISTRATORS, b"data"),
    api("patch", POLICY, ADMINISTRATORS, {"is_pinned": True}),
    api("post", f"{POLICY}/rollback", ADMINISTRATORS),
    api("get", f"{POLICY}/weights", {"robot", *PEOPLE}),
    *(
        api("get", f"{table}.csv", PEOPLE)
        for table in ("changes", "episodes", "experiments", "payoff", "policies", "statistics")
    ),
    *(api("get", name, PEOPLE) for name in ("fleet", "schedules", "changes", "statistics")),
    *(api("get", name, PEOPLE) for name in ("payoff", "checkpoints", "checkpoints.csv")),
    *(api("get", name, PEOPLE) for name in (POLICY, "policies/<path:task>")),
    *(
        api("get", f"{EPISODE}/{part}", PEOPLE)
        for part in ("timeline", "film", "pictures", "parts", "overview", "preview", "thumbnail")
    ),
]
SOCKETS = {
    "ws/supervisor/": PEOPLE,
    "ws/robot/": ROBOTS,
    "ws/study/<str:secret>/": {"participant"},
    "ws/station/": {"station"},
    "": set(),
}
# These answer everyone alike; the tests of accounts, people and studies cover them.
TESTED_ELSEWHERE = {
    *(f"{name}/<str:secret>/" for name in ("join", "sign-in", "study")),
    *("sign-out/", "api/v1/"),
}


@pytest.mark.parametrize(
    ("method", "path", "body", "allowed"),
    [pytest.param(method, *rest, id=f"{method} {rest[0]}") for method, _, *rest in ROUTES],
)
def test_who_is_let_in(
    method, path, body, allowed, viewer, supervisor, administrator, robot, browser_of, api_of
):
    episode = examples.episode(outcome=Outcome.UNMARKED)
    [(row, _)] = store.add_episodes(PEG_INSERTION, [episode], Episode.Source.IMPORT)
    assert row.pk == 1
    store.add_policy("peg_insertion", examples.policy(), 1, 1)
    default_storage.put(store.encoder_file("resnet18"), ContentFile(b"weights"))
    PolicyVersion.objects.create(
        task="block_stacking", version=1, last_episode_id=1, supervisor_steps=1, status="held_back"
    )
    editing.apply(administrator, Episode.objects.all(), editing.Edit(is_reviewed=True))
    Deletion.objects.create(kind="episodes")
    Schedule.objects.create(name="nights")
    Simulator.objects.create(robot=robot)
    Experiment.objects.create()
    Job.objects.create(id=98, kind="training", state="failed" if "retry" in path else "queued")
    Robot.objects.update(stop=StopPress.objects.create(id=uuid4(), username="viewer"))
    default_storage.save("export", ContentFile(b"data"))
    Journal.objects.create(robot=robot, name="first", state="refused")
    other = Robot.objects.create(name="dvrk", task="dvrk_cable_routing")
    callers = [("stranger", Client()), ("robot", api_of(robot)), ("another robot", api_of(other))]
    callers.append(("stranger", Client(headers={"Authorization": "Bearer tw_wrong"})))
    secret = Participant(study=prepared_study(), code="CODE").issue_link()
    callers.append(("participant", Client(headers={"Authorization": f"Bearer {secret}"})))
    assert callers[-1][1].get(f"/study/{secret}/").status_code == 200
    callers.append(
        ("station", Client(headers={"Authorization": f"Bearer {Station.issue_token()}"}))
    )
    for user in (viewer, supervisor, administrator):
        callers.append((user.username, browser_of(user)))
        if path.startswith(("/api/", "/metrics")):
            callers.append((user.username, api_of(user)))

    for name, client in callers:
        with transaction.atomic():
            kind = ("import", "uploading") if method == "put" else ("export", "done")
            kind = ("import", "failed") if path.endswith("/import") else kind
            owner = User.objects.filter(username=name).first()
            job = None if method == "put" else Job.objects.create(kind=kind[0], state=kind[1])
            stored = {"options": {"arrays": []}, "size": 4, "files": ["export"]}
            Transfer.objects.create(id=99, direction=kind[0], job=job, user=owner, **stored)
            response = getattr(client, method)(path, body, content_type="application/json")
            transaction.set_rollback(True)  # Each caller meets the same data.
        is_sent_to_sign_in = re.search(r"(sign-in|login)/\?", response.get("Location", ""))
        is_refused = response.status_code in (401, 403) or is_sent_to_sign_in
        is_served = response.status_code < 400 or (
            name == "another robot" and "shape" in response.text
        )
        assert (is_served and not is_refused) if name in allowed else is_refused, name


@pytest.mark.parametrize(("pattern", "allowed"), SOCKETS.items())
async def test_who_may_open_a_socket(
    pattern, allowed, site, viewer, supervisor, administrator, robot
):
    def issue_all():
        other = Robot.objects.create(name="dvrk", task="dvrk_cable_routing")
        return {user.username: ApiToken.issue(user) for user in people} | {
            "stranger": "tw_wrong",
            "robot": robot.issue_token(),
            "another robot": other.issue_token(),
            "participant": Participant(study=prepared_study()).issue_link(),
            "station": Station.issue_token(),
        }

    people = viewer, supervisor, administrator
    secrets = await sync_to_async(issue_all)()
    assert set(secrets) == EVERYONE
    for name, secret in secrets.items():
        path = "/" + pattern.replace("<str:secret>", secret)
        socket = await site.open(path, authorization=f"Bearer {secret}")
        assert socket.is_open == (name in allowed), name
    for user in people:
        socket = await site.browser(user, "/" + pattern.replace("<str:secret>", "wrong"))
        assert socket.is_open == (user.username in allowed), user


def test_no_socket_is_missing_from_the_table():
    assert {str(route.pattern) for route in socket_router(Hub()).routes} == set(SOCKETS)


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
