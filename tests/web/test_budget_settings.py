"""α in forms, the admin and the API; modes; the forecast; and the log of changes."""

import numpy as np
import pytest
from django.core.exceptions import ValidationError

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web.forms import filled_in
from thriftyweb.fleet import team
from thriftyweb.fleet.alpha import parse_alpha
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.fleet.snapshot import read_snapshot
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from thriftyweb.training.policies import versions


@pytest.fixture
def patch(administrator, api_of):
    client = api_of(administrator)
    return lambda body, path="robots/arm 1": client.patch(
        f"/api/v1/{path}", body, "application/json"
    )


def log():
    return list(Change.objects.values_list("username", "subject", "field", "old", "new"))


@pytest.mark.parametrize("typed", ["0.01", "0,01", "1%", " 1 % ", "1,0\u00a0%", ".01", "1e-2"])
def test_ways_to_type_one_percent(typed):
    assert parse_alpha(typed) == 0.01


@pytest.mark.parametrize(
    "typed",
    ["1.01", "101%", "-1%", "nan", "inf", "high", "%", "1%%", "0,0,1", "0 01", "1e999", "1_0%"],
)
def test_what_is_no_alpha_is_refused_by_name(typed):
    with pytest.raises(ValidationError, match="alpha"):
        parse_alpha(typed)


@pytest.mark.parametrize("page", ["/robots/1/", "/admin/fleet/robot/1/change/"])
def test_a_form_logs_its_edit_and_undoes_nobody_elses(administrator, robot, browser_of, page):
    client = browser_of(administrator)
    form = filled_in(client.get(page))
    refused = client.post(page, form | {"alpha": "150%"})
    assert "α (alpha) must be from 0 to 1" in refused.text
    Robot.objects.update(deployed_alpha=0.3)
    client.post(page, form | {"alpha": "2,5%"})
    assert list(Robot.objects.values_list("alpha", "deployed_alpha")) == [(0.025, 0.3)]
    assert log() == [("administrator", "arm 1", "alpha", "0.01", "0.025")]


@pytest.mark.parametrize("page", ["/robots/1/", "/admin/fleet/robot/1/change/"])
@pytest.mark.parametrize(("typed", "reading"), [("1", "1% or 100%"), ("0.5", "0.5% or 50%")])
def test_a_number_typed_over_a_percentage_is_questioned(
    administrator, robot, browser_of, page, typed, reading
):
    client = browser_of(administrator)
    form = filled_in(client.get(page))
    assert form["alpha"] == ["1%"]
    assert f"could mean {reading}" in client.post(page, form | {"alpha": typed}).text
    assert not log()
    assert client.get("/api/v1/forecast", {"robot": "arm 1", "alpha": typed}).status_code == 200


@pytest.mark.parametrize("alpha", [0, 1e-7, 0.07, 1 / 3, 1])
def test_an_untouched_form_keeps_alpha_exactly(administrator, browser_of, alpha):
    client, robot = browser_of(administrator), Robot.objects.create(name="arm", alpha=alpha)
    saved = client.post("/robots/1/", filled_in(client.get("/robots/1/")))
    robot.refresh_from_db()
    assert (saved.status_code, robot.alpha, log()) == (302, alpha, [])


def test_a_selection_in_the_admin(administrator, robot, browser_of):
    other, _ = Robot.objects.create(name="arm 2"), Robot.objects.create(name="arm 3")
    client = browser_of(administrator)
    chosen = {"action": "set_alpha", "_selected_action": [robot.pk, other.pk], "index": 0}
    asking = client.post("/admin/fleet/robot/", chosen)
    assert "data-forecast" in asking.text
    assert not log()
    client.post("/admin/fleet/robot/", filled_in(asking) | {"alpha": "5%"})
    assert [row.alpha for row in Robot.objects.all()] == [0.05, 0.05, 0.01]
    assert len(log()) == 2


def test_a_selection_in_the_api_changes_whole_or_not_at_all(patch, robot):
    Robot.objects.create(name="arm 2")
    assert patch({"robots": ["arm 1", "nobody"], "alpha": 0.2}, "robots").status_code == 404
    assert not log()
    changed = patch({"robots": ["arm 1", "arm 2"], "alpha": 0.2}, "robots").json()
    assert [row["alpha"] for row in changed] == [0.2, 0.2]


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"deployed_alpha": 2}, "deployed_alpha"),
        ({"mode": "deployed"}, "mode"),
        ({"pinned_version": 7}, "pinned_version"),
        ({"schedule": "never made"}, "schedule"),
        ({"patience_s": 0}, "patience_s"),
        ({"name": "a/b"}, "name"),
        ({"alpha": 0.1, "training_alpha": 0.2}, "alpha"),
        ({"alhpa": 0.1}, "alhpa"),
    ],
)
def test_a_bad_setting_is_named_and_changes_nothing(patch, robot, body, field):
    response = patch({"is_paused": True} | body)
    assert (response.status_code, response.json()["detail"][0]["loc"][-1]) == (422, field)
    assert not Robot.objects.get().is_paused


def test_each_mode_has_its_own_alpha_and_version(patch, robot):
    def directive():
        sent = read_snapshot().directives[robot.pk]
        return sent.mode, sent.alpha, sent.policy_version

    store.add_policy(robot.task, examples.policy(), 1, 1)
    patch({"mode": "deployed", "alpha": 0.004})
    versions.judge(store.add_policy(robot.task, examples.policy(), 1, 1).pk, 5, 10)
    assert directive() == ("deployed", 0.004, 1)
    patch({"mode": "training"})
    assert directive() == ("training", 0.01, 2)
    patch({"mode": "deployed"})
    assert directive() == ("deployed", 0.004, 2)


def add_history(robot, turn_s):
    """Steps alone of half a second, and one turn of driving."""
    seconds = np.array([[0.5, 0, 0], [0, 40, turn_s], [0.5, 0, 0], [0, 0, 0]])
    episode = examples.episode("rpr", seed=robot.pk, seconds=seconds)
    store.add_episodes(PEG_INSERTION, [episode], Episode.Source.ROBOT, robot)


def test_the_forecast_comes_from_each_robots_own_history(viewer, robot, api_of):
    def forecast(name):
        query = {"robot": name, "alpha": "1%"}
        return api_of(viewer).get("/api/v1/forecast", query).json()["robots"][0]

    assert forecast("arm 1")["requests_per_hour"] is None
    add_history(robot, 10.5)
    add_history(Robot.objects.create(name="slow"), 70.5)
    # A hundred steps in control: 99 of half a second, and a turn. That is one minute, or two.
    for name, cost in ("arm 1", (60, 10.5)), ("slow", (30, 35.25)):
        row = forecast(name)
        assert (row["requests_per_hour"], row["driving_minutes_per_hour"]) == pytest.approx(cost)
    assert "about 30 requests and 35 minutes of driving an hour" in row["sentence"]
    assert (
        "the fleet’s last 2 episodes" in forecast(Robot.objects.create(name="new").name)["sentence"]
    )


def test_the_forecast_says_when_an_algorithm_ignores_alpha(administrator, robot, api_of):
    client = api_of(administrator)
    add_history(robot, 10.5)
    patched = client.patch("/api/v1/robots/arm 1", {"algorithm": "lazy"}, "application/json")
    assert patched.json()["algorithm"] == "lazy"
    rare, often = (
        client.get("/api/v1/forecast", {"robot": "arm 1", "alpha": alpha}).json()["robots"][0]
        for alpha in (0, 0.5)
    )
    assert rare == often
    assert rare["requests_per_hour"] > 0
    assert "LazyDAgger takes no notice of α" in rare["sentence"]


def test_the_forecast_warns_until_there_are_enough_supervisors(
    supervisor, colleague, robot, api_of
):
    def forecast():
        return api_of(supervisor).get("/api/v1/forecast?robot=arm 1&alpha=0,01").json()

    add_history(robot, 70.5)
    add_history(other := Robot.objects.create(name="arm 2", state="autonomous"), 70.5)
    team.arrive(robot.uid, supervisor, robot.uid)
    assert (forecast()["is_overloaded"], forecast()["fleet_minutes_per_hour"]) == (True, 70.5)
    team.arrive(other.uid, colleague, robot.uid)
    assert not forecast()["is_overloaded"]
    team.set_away(colleague, True)
    assert forecast()["sentence"].startswith("Too much")
