"""The dashboard's answer to "is my time paying off?", in the API and in Chromium."""

import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
from django.conf import settings
from playwright.sync_api import expect, sync_playwright

from benchmarks.history import add_history
from robots.tasks import DVRK_CABLE_ROUTING, PEG_INSERTION
from tests import examples
from tests.system.conftest import BROWSERS
from tests.system.pages import PATIENCE_MS
from tests.web.test_dashboard import rows_of
from thrifty.episode import Kind, Outcome, Reason
from thriftyweb.training import store
from thriftyweb.training.models import Episode, PolicyVersion


class Lab:
    """Stores episodes as a robot would, and versions as the worker would."""

    def __init__(self, robot, task):
        self.robot, self.task, self.version = robot, task, None
        self._seeds = itertools.count()

    def run(self, who, step_s=30, times=1, **changes):
        make = examples.image_episode if self.task.sees_images else examples.episode
        for seed in itertools.islice(self._seeds, times):
            episode = make(who, seed, **{"policy_version": self.version} | changes)
            seconds = np.zeros((len(who) + 1, 3))
            seconds[:-1, 2] = step_s * episode.supervised
            timed = replace(episode, seconds=seconds)
            [(row, _)] = store.add_episodes(self.task, [timed], Episode.Source.ROBOT, self.robot)
        return row

    def train(self, successes=0, episodes=0, status="accepted"):
        rows, self.version = Episode.trainable(self.task.name), (self.version or 0) + 1
        PolicyVersion.objects.create(
            task=self.task.name,
            version=self.version,
            last_episode_id=rows.last().pk,
            supervisor_steps=sum(row.supervisor_steps for row in rows),
            data={"scripted_steps": sum(row.scripted_steps for row in rows)},
            status=status,
            evaluation_successes=successes,
            evaluation_episodes=episodes,
        )

    def learn(self, *evaluations, who="rpppp"):
        """Train a version for each evaluation, from two more minutes of driving each."""
        for evaluation in evaluations:
            self.run(who)
            self.train(*evaluation)


@pytest.fixture
def lab(robot):
    return Lab(robot, PEG_INSERTION)


@pytest.fixture
def get(viewer, browser_of):
    return browser_of(viewer).get


def columns(found, *names):
    return [tuple(point[name] for name in names) for point in found["points"]]


@pytest.mark.parametrize(
    ("evaluations", "answer", "sentence"),
    [
        ([], "cannot_tell", "It is too early to tell: no version has a result yet."),
        ([(3, 10)], "cannot_tell", "It is too early to tell: success alone is 3 of 10, and"),
        (
            [(2, 10), (5, 10), (9, 10)],
            "yes",
            "Yes: success alone rose from 2 of 10 to 9 of 10 over 4 minutes of driving.",
        ),
        ([(2, 10), (9, 10), (8, 10), (9, 10)], "yes", ", but v2 did as well with 4 minutes less."),
        ([(9, 10), (2, 10)], "no", "No: success alone fell from 9 of 10 to 2 of 10 over 2 minutes"),
        ([(5, 10), (8, 10)], "cannot_tell", "cannot tell yet: success alone went from 5 of 10 to"),
        ([(0, 2), (2, 2)], "cannot_tell", "which could be chance."),
        ([(500, 1000), (495, 1000)], "no", "so any gain is under 5 percentage points."),
        ([(10, 10), (10, 10)], "nothing_to_gain", "10 of 10 before 2 minutes of driving, and is"),
    ],
)
def test_the_sentence_claims_only_what_the_counts_show(lab, get, evaluations, answer, sentence):
    lab.learn(*evaluations)
    found = get("/api/v1/payoff").json()
    assert (found["source"], found["answer"]) == ("evaluations", answer)
    assert sentence in found["sentence"]
    assert found["sentence"] in get("/dashboard/").text


def test_the_intervals_are_wilsons_and_newcombes(lab, get):
    lab.learn((48, 80), (56, 70))
    found = get("/api/v1/payoff").json()
    # 56 of 70 against 48 of 80 is the usual worked example of Newcombe's interval.
    assert found["gain"] == pytest.approx({"rate": 0.2, "low": 0.0524, "high": 0.3339}, abs=1e-4)
    for rate, attempts, *ends in columns(found, "success_rate", "attempts", "low", "high"):
        scores = [(rate - end) / (end * (1 - end) / attempts) ** 0.5 for end in ends]
        assert scores == pytest.approx([1.96, -1.96], abs=1e-3)


def test_minutes_are_the_driving_that_each_version_had_learnt_from(lab, get):
    lab.run("p" * 60, step_s=0, kind=Kind.DEMONSTRATION)  # An import has no times.
    imported = 60 / PEG_INSERTION.rate_hz / 60
    lab.train(1, 10)
    mistake = lab.run("rpp")
    lab.run("rpppp", kind=Kind.DEPLOYED)
    lab.run("rss", step_s=15)
    lab.train(5, 10)
    lab.train(0, 10, status="held_back")
    lab.run("rpppp")
    found = get("/api/v1/payoff").json()
    assert columns(found, "label") == [("v1",), ("v2",)]
    minutes = columns(found, "minutes", "scripted_minutes")
    np.testing.assert_allclose(minutes, [(imported, 0), (imported + 1.5, 0.5)])
    assert found["total_minutes"] == pytest.approx(imported + 3.5)
    assert found["untimed_rate_hz"] == PEG_INSERTION.rate_hz
    assert "1.5 minutes of driving (30 seconds of it scripted)" in found["sentence"]

    Episode.objects.filter(pk=mistake.pk).update(is_excluded=True)
    lab.train(5, 10)
    assert get("/api/v1/payoff").json()["points"][-1]["minutes"] == pytest.approx(imported + 2.5)


def test_a_scripts_driving_is_named(lab, get):
    lab.learn((1, 10), (10, 10), who="rssss")
    assert get("/api/v1/payoff").json()["sentence"].endswith("2 minutes of scripted driving.")


def test_a_gain_with_no_more_driving_is_not_put_down_to_driving(lab, get):
    lab.learn((1, 10))
    lab.train(10, 10)
    assert get("/api/v1/payoff").json()["answer"] == "cannot_tell"


def test_a_real_robot_is_judged_by_its_own_attempts(robot, get):
    lab = Lab(robot, DVRK_CABLE_ROUTING)
    lab.run("pp", kind=Kind.DEMONSTRATION)
    lab.train()
    lab.run("rr")
    lab.run("rp", times=3)
    lab.run("rr", outcome=Outcome.FAILURE)
    lab.run("rr", outcome=Outcome.UNANSWERED)
    # None of these four is an attempt with a result.
    lab.run("pp", reasons=np.array([Reason.FAILED, 0], np.int8))
    lab.run("pp", kind=Kind.DEMONSTRATION)
    lab.run("rr", outcome=Outcome.UNMARKED)
    lab.run("rr", outcome=Outcome.INTERRUPTED)
    lab.train()
    lab.run("rp", times=4)
    lab.train()
    lab.run("rr", times=9, kind=Kind.DEPLOYED)

    query = f"?task={lab.task.name}"
    found = get(f"/api/v1/payoff{query}").json()
    assert (found["source"], found["answer"]) == ("episodes", "yes")
    counts = columns(found, "label", "minutes", "successes", "attempts")
    assert counts == [("v1–2", 1, 1, 10), ("v3", 6.5, 9, 9)]
    assert "from the robots’ own episodes" in get(f"/dashboard/{query}").text
    rows = rows_of(get(f"/api/v1/payoff.csv{query}"))
    assert [(row["label"], row["source"]) for row in rows] == [
        ("v1–2", "episodes"),
        ("v3", "episodes"),
    ]
    [total] = get(f"/api/v1/statistics{query}").json()["items"]
    assert total["failed_rate"] == 1 / total["control_steps"]


def test_a_long_history_has_few_points_and_opens_no_file(get):
    add_history(1500, episodes_per_version=1)
    shutil.rmtree(settings.MEDIA_ROOT)
    evaluated, run = (
        get(f"/api/v1/payoff?source={source}").json() for source in ("evaluations", "episodes")
    )
    for found in (evaluated, run):
        assert 10 < len(found["points"]) <= 40
        assert (found["points"][0]["first_version"], found["points"][-1]["last_version"]) == (
            1,
            1500,
        )
    # Versions meet the same starts, so their evaluations are never added up.
    assert set(columns(evaluated, "attempts")) == {(10,)}
    attempts = Episode.objects.exclude(robot=None).exclude(outcome=Outcome.INTERRUPTED).count()
    assert sum(point["attempts"] for point in run["points"]) == attempts


def test_a_bad_question_is_refused_with_its_cause(get):
    assert "Unknown task 'peg'" in get("/api/v1/payoff?task=peg").json()["detail"]
    assert get("/api/v1/payoff?source=guess").status_code == 422
    assert "The filter “source” is ignored" in get("/dashboard/?task=peg&source=guess").text


def test_in_a_browser_with_the_keyboard_and_on_a_phone(lab, viewer, browser_of, live_server):
    lab.learn((2, 10), (5, 10), (9, 10), who="rssss")
    name = settings.SESSION_COOKIE_NAME
    session = browser_of(viewer).cookies[name].value
    errors = []
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)), None)
        page = playwright.chromium.launch(executable_path=path, args=["--disable-quic"]).new_page()
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.on("pageerror", lambda error: errors.append(error))
        page.context.add_cookies([{"name": name, "value": session, "url": live_server.url}])
        page.goto(f"{live_server.url}/dashboard/")
        panel = page.get_by_role("region", name="Is my time paying off?")
        expect(panel).to_contain_text("Yes: success alone rose from 2 of 10 to 9 of 10")
        expect(panel).to_contain_text("from the worker’s evaluation")
        plot = panel.get_by_role("img", name="success alone against minutes of driving")
        expect(plot).to_contain_text("Minutes of scripted driving")
        expect(plot.locator(".errorbar .yerror")).to_have_count(3)
        assert plot.evaluate("({data: [{x, y}]}) => [x, y]") == [[2, 4, 6], [0.2, 0.5, 0.9]]

        panel.get_by_role("link", name="Use the robots’ own episodes").focus()
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        cells = panel.get_by_role("row", name="v3").get_by_role("cell")
        expect(cells).to_have_text(["6", "6", "9 of 10", "90%", "60% to 98%"])

        page.set_viewport_size({"width": 375, "height": 700})
        with page.expect_event("load"):
            panel.get_by_role("link", name="Use the robots’ own episodes").click()
        expect(panel).to_contain_text("from the robots’ own episodes")
        expect(plot.locator(".errorbar .yerror")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert errors == []
