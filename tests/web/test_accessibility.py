"""axe, and a phone's width, on every page that the URL configuration has.

The driving page needs a simulator, so `tests/system/test_team.py` checks that one.
"""

import re
from datetime import timedelta

import pytest
from django.test import Client
from django.urls import get_resolver
from django.utils import timezone
from playwright.sync_api import expect

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web.browsing import PHONE, chromium, robot_link, serving, session_of, violations
from tests.web.studies import prepared_study
from tests.web.test_access import patterns
from thriftyweb.accounts.models import SignInLink
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Invitation, Robot, Schedule, Simulator, Webhook
from thriftyweb.jobs.kinds import Kind
from thriftyweb.jobs.models import Job
from thriftyweb.journals.models import Journal
from thriftyweb.studies.models import Participant
from thriftyweb.training import deletion, store
from thriftyweb.training.models import Episode

pytestmark = pytest.mark.django_db(transaction=True)

NO_PAGES = ("api/", "admin/", "healthz", "metrics")
ADMIN_PAGES = ("/admin/", "/admin/fleet/robot/", "/admin/fleet/robot/1/change/")
OPEN_EVERYTHING = "document.querySelectorAll('main details').forEach(each => each.open = true)"


def fill_the_lab(administrator):
    """Give every page something to show, and return the paths that cannot be guessed."""
    robot = Robot.objects.create(name="arm 1")
    gateway = Robot.objects.create(name="dvrk", task="dvrk_cable_routing")
    store.add_policy("peg_insertion", examples.policy(), 1, 1)
    episodes = [examples.episode(seed=seed, policy_version=1) for seed in range(3)]
    store.add_episodes(PEG_INSERTION, episodes, Episode.Source.ROBOT, robot)
    changes.change_robot(administrator, robot.pk, {"schedule": Schedule.objects.create(name="day")})
    Experiment.objects.create(job=Job.objects.create(kind=Kind.EXPERIMENT, subject=1))
    deletion.delete_episodes(administrator, Episode.objects.filter(pk=3))
    Job.objects.create(kind="training", task="peg_insertion", state="failed", error="No data.")
    Simulator.objects.create(robot=Robot.objects.create(name="sim-1", is_local=True))
    Webhook.objects.create(url="http://127.0.0.1/", failed_at=timezone.now(), failure="Refused.")
    Journal.objects.create(robot=robot, name="first", state="refused", cause="It is damaged.")
    participant = Participant(study=prepared_study(), code="CODE")
    return {
        "gateways/<int:robot_id>/": f"/gateways/{gateway.pk}/",
        "gateways/<int:robot_id>/profile/": f"/gateways/{gateway.pk}/profile/",
        "study/<str:secret>/": f"/study/{participant.issue_link()}/",
        "join/<str:secret>/": Invitation(invited_by=administrator).issue(timedelta(hours=1)),
        "sign-in/<str:secret>/": SignInLink.issue(administrator),
    }


def pages(administrator, special=None):
    """Return the path of every page. With no `special` paths, leave out those of one thing."""
    client, paths = Client(), []
    client.force_login(administrator)
    for route in patterns(get_resolver()):
        if route.startswith(NO_PAGES) or (special is None and "<" in route):
            continue
        guess = "/" + re.sub("<int:.*?>", "1", route.replace("<path:task>", "peg_insertion"))
        response = client.get(path := (special or {}).get(route, guess))
        assert response.status_code != 404, f"Add what {route} shows to `fill_the_lab`."
        if response.status_code == 200 and response["Content-Type"].startswith("text/html"):
            paths.append(path)
    return paths


def faults_of(page, path):
    page.goto(path)
    page.evaluate(OPEN_EVERYTHING)
    if page.locator("#link").count():
        expect(page.locator("#link")).to_contain_text("Connected")
    is_too_wide = (
        page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]
    )
    return violations(page) + [f"{path} is wider than the screen."] * is_too_wide


def test_every_empty_page_on_a_desktop(administrator):
    paths, session = [*pages(administrator), "/no-such-page/"], session_of(administrator)
    with serving() as url, chromium(url) as new_context:
        page = new_context(session).new_page()
        faults = [fault for path in paths for fault in faults_of(page, path)]
    assert not faults, "\n".join(faults)


def test_every_page_with_data_on_a_phone_while_a_robot_asks(administrator):
    paths, session = pages(administrator, fill_the_lab(administrator)), session_of(administrator)
    paths += ADMIN_PAGES
    token = Robot.objects.get(pk=1).issue_token()
    with serving() as url, robot_link(url, token) as link, chromium(url) as new_context:
        link.ask()
        page = new_context(session, **PHONE).new_page()
        faults = [fault for path in paths for fault in faults_of(page, path)]
    assert not faults, "\n".join(faults)
