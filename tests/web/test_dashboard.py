"""The dashboard, the episode pages, the CSV files and /metrics."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import simplejpeg
from django.db import connection
from django.db.models import Sum
from django.test.utils import CaptureQueriesContext
from prometheus_client.parser import text_string_to_metric_families

import robots
from benchmarks.history import add_history
from benchmarks.pages import all_paths
from robots.tasks.cable_routing import CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode import Kind, Outcome, Reason
from thriftyweb.accounts.models import User
from thriftyweb.dashboard.blocks import BLOCK_SIZE
from thriftyweb.dashboard.models import EpisodeBlock
from thriftyweb.fleet.models import Robot
from thriftyweb.training import deletion, store
from thriftyweb.training.episodes import replay_frames
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions
from worker.replay_rendering import draw_wanted

FORMULA = "-2+3"  # A valid username.


def timed(who, seed, **changes):
    """A step alone takes 1 s, a driven one 2 s, and each answer 8 s."""
    episode = examples.episode(who, seed, **changes)
    columns = ~episode.supervised, 8 * (episode.reasons != 0), 2 * episode.supervised
    return replace(episode, seconds=np.vstack([np.stack(columns, axis=1), np.zeros(3)]))


@pytest.fixture
def history(robot):
    other = Robot.objects.create(name="arm 2")
    user = User.objects.create_user(FORMULA).pk
    risky = np.array([0, Reason.RISKY, 0, 0, 0], np.int8)
    for row, episode in [
        (robot, timed("rrpprrpp", 1, policy_version=1, user=user)),
        (robot, timed("rssss", 2, policy_version=1, reasons=risky, outcome=Outcome.TIMEOUT)),
        (other, timed("rrrr", 3, policy_version=2, kind=Kind.DEPLOYED)),
        (robot, timed("pppppp", 4, kind=Kind.DEMONSTRATION)),
        (None, timed("rrrrrr", 5, kind=Kind.ROLLOUT)),
    ]:
        store.add_episodes(PEG_INSERTION, [episode], Episode.Source.ROBOT, row)
    for successes in (4, 9):
        versions.judge(store.add_policy(robot.task, examples.policy(), 1, 1).pk, successes, 10)


@pytest.fixture
def get(viewer, browser_of):
    return browser_of(viewer).get


def rows_of(response):
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def test_each_reason_has_its_own_rate_and_counter(robot, get):
    reasons = np.array([Reason.STUCK, Reason.STUCK, Reason.UNSAFE, 0], np.int8)
    episode = examples.episode("pppr", reasons=reasons)
    store.add_episodes(PEG_INSERTION, [episode], Episode.Source.ROBOT, robot)
    [total] = get("/api/v1/statistics").json()["items"]
    assert (total["stuck_rate"], total["unsafe_rate"], total["request_rate"]) == (0.5, 0.25, 0.75)
    assert re.search(r'requests_total\{reason="stuck".*\} 2', get("/metrics").text)


def test_the_figures_against_a_count_by_hand(history, get):
    [total] = get("/api/v1/statistics").json()["items"]
    expected = {
        "episodes": 3,
        "success_rate": 2 / 3,
        "alpha": 0.1,
        "request_rate": 3 / 12,
        "novel_rate": 2 / 12,
        "risky_rate": 1 / 12,
        "interventions": 3,
        "supervisor_actions": 8,
        "robot_actions": 9,
        "interventions_per_success": 1,
        "supervisor_actions_per_success": 2,
        "robot_actions_per_success": 4,
        "latency_steps": 4,
        "burden": 1 * (4 + 8 / 3),
        "idle_share": 24 / 49,
        "successes_per_robot_hour": 2 * 3600 / 49,
        "successes_per_human_minute": 2 * 60 / 16,
    }
    assert {name: total[name] for name in expected} == pytest.approx(expected)
    assert "A scripted supervisor made 4 of these 8" in get("/dashboard/").text


def test_an_episode_with_no_verdict_is_no_failure(history, robot, get):
    for seed, outcome in enumerate((Outcome.INTERRUPTED, Outcome.INTERRUPTED, Outcome.UNMARKED)):
        episode = timed("rr", 10 + seed, outcome=outcome)
        store.add_episodes(PEG_INSERTION, [episode], Episode.Source.ROBOT, robot)
    [total] = get("/api/v1/statistics").json()["items"]
    assert (total["episodes"], total["judged_episodes"], total["success_rate"]) == (6, 3, 2 / 3)
    page = get("/dashboard/").text
    assert "2 of 3 episodes, not counting 2 interrupted and 1 unmarked" in page
    assert "3 requests in 18 steps" in page


def test_the_burdens_of_the_rows_add_up_to_that_of_all(history, get):
    """The second robot is driven more slowly, and is once taken over without having asked."""
    slow = timed(
        "rprp", 6, policy_version=2, reasons=np.int8([0, Reason.RISKY, 0, Reason.TAKEOVER])
    )
    slow = replace(slow, seconds=slow.seconds * (1, 3, 5))
    store.add_episodes(PEG_INSERTION, [slow], Episode.Source.ROBOT, Robot.objects.get(name="arm 2"))
    [total] = get("/api/v1/statistics").json()["items"]
    # 5 interventions wait a mean of 48 s / 4, and 10 driven steps take 36 s.
    assert total["total_burden"] == pytest.approx(5 * (48 / 4) / (36 / 10) + 10)
    for by in ("robot", "version", "time"):
        rows = get(f"/api/v1/statistics?by={by}").json()["items"]
        assert sum(row["total_burden"] for row in rows) == pytest.approx(total["total_burden"])
        for row in rows:
            steps = row["latency_steps"] + row["intervention_steps"]
            assert row["burden"] == pytest.approx(row["interventions_per_episode"] * steps)


def test_packed_figures_follow_every_change_to_the_episodes(administrator, get):
    def check():
        live = Episode.objects.filter(robot__isnull=False)
        [total] = get("/api/v1/statistics").json()["items"]
        assert (total["episodes"], total["successes"], total["idle_s"]) == (
            live.count(),
            live.filter(success=True).count(),
            pytest.approx(live.aggregate(Sum("waiting_s"))["waiting_s__sum"]),
        )
        assert sorted(EpisodeBlock.objects.values_list("number", flat=True)) == [0, 1]

    add_history(2 * BLOCK_SIZE + 50)
    check()
    Episode.objects.filter(pk__range=(1000, 1100)).update(success=False)
    check()
    gone = deletion.delete_episodes(administrator, Episode.objects.filter(pk__lt=1500), False)
    check()
    deletion.restore(administrator, gone)
    check()
    Episode.objects.filter(pk=7).delete()
    check()
    add_history(5)
    check()


def test_by_version_robot_and_time(history, get):
    def table(query, *columns):
        rows = rows_of(get(f"/api/v1/statistics.csv?{query}"))
        return [tuple(row[column] for column in columns) for row in rows]

    success = "label", "auto_success_rate", "success_rate"
    assert table("by=version", *success) == [("v1", "0.4", "0.5"), ("v2", "0.9", "1.0")]
    assert table("by=version&robot=arm 2", *success) == [("v1", "0.4", ""), ("v2", "0.9", "1.0")]
    assert table("by=robot", "label", "episodes") == [("arm 1", "2"), ("arm 2", "1")]
    Episode.objects.filter(pk=1).update(minute=1000)
    assert table("by=time", "robot_actions") == [("4",), ("5",)]
    assert table("hours=1", "episodes") == [("2",)]


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("", [1, 2, 3, 4]),
        ("robot=arm 2", [3]),
        ("outcome=timeout", [2]),
        ("success=false", [2]),
        ("helped=true", [1, 2]),
        ("supervisor=-2%2B3", [1]),
        ("version=1&excluded=false", [1]),
        ("excluded=true", [2]),
        ("kind=rollout", [5]),
        ("until=2020-01-01", []),
        ("since=2020-01-01&until=9999-12-31&helped=false", [3, 4]),
    ],
)
def test_the_page_the_api_and_the_csv_filter_alike(history, get, query, ids):
    Episode.objects.filter(pk=2).update(excluded_interventions=[0])
    assert [row.pk for row in get(f"/episodes/?{query}").context["page"]] == ids[::-1]
    assert [row["id"] for row in get(f"/api/v1/episodes?{query}").json()["items"]] == ids
    assert [int(row["id"]) for row in rows_of(get(f"/api/v1/episodes.csv?{query}"))] == ids


def test_a_bad_filter_is_named_and_the_rest_still_hold(history, get):
    page = get("/episodes/?version=new&robot=arm 2&page=x")
    assert "The filter “version” is ignored" in page.text
    assert len(page.context["page"]) == 1


def test_a_version_that_arrives_while_the_page_is_made_pushes_no_other_off_it(history, robot, get):
    arrived = []

    def train_after_the_count(execute, sql, *rest):
        if arrived == ["counted"]:
            arrived.append("trained")
            store.add_policy(robot.task, examples.policy(), 1, 1)
        if not arrived and "COUNT(*)" in sql and PolicyVersion._meta.db_table in sql:
            arrived.append("counted")
        return execute(sql, *rest)

    with connection.execute_wrapper(train_after_the_count):
        page = get("/policies/").context["page"]
    assert [row.version for row in page] == [3, 2, 1]


@pytest.mark.parametrize(
    ("number", "ids"), [("", [4, 3, 2]), ("x", [4, 3, 2]), ("2", [1]), ("99", [1])]
)
def test_pages_share_out_the_rows(history, get, monkeypatch, number, ids):
    monkeypatch.setattr("thriftyweb.pagination.PAGE_SIZE", 3)
    assert [row.pk for row in get(f"/episodes/?page={number}").context["page"]] == ids


def test_cells_stay_text_in_a_spreadsheet(history, get):
    assert rows_of(get("/api/v1/episodes.csv"))[0]["supervisors"] == f"'{FORMULA}"
    assert [row["evaluation_successes"] for row in rows_of(get("/api/v1/policies.csv"))] == [
        "4",
        "9",
    ]


def test_the_timeline_says_who_drove_and_why(history, get):
    timeline = get("/api/v1/episodes/1/timeline").json()
    assert timeline["drivers"] == [None, None, FORMULA, FORMULA] * 2
    assert timeline["risk_threshold"] == examples.episode("rrpprrpp", 1).scores[:, 3].tolist()
    second = timeline["interventions"][1]
    assert [second[name] for name in ("first_step", "steps", "reason", "waited_s")] == [
        6,
        2,
        "novel",
        8,
    ]


def test_the_worker_draws_what_the_camera_saw(get):
    with robots.make(PEG_INSERTION.name) as env:
        states, seen = [], []
        for seed in (0, 1):
            states.append(env.reset(seed=seed)[0])
            seen.append(env.render_camera("main", 480, 360).astype(float))
    episode = examples.episode("r", observations=states[0][None], final_observation=states[1])
    store.add_episodes(PEG_INSERTION, [episode], Episode.Source.IMPORT)
    assert get("/api/v1/episodes/1/film").status_code == 202
    draw_wanted()
    frames = io.BytesIO(get("/api/v1/episodes/1/film").content)
    for own, other in (seen, seen[::-1]):
        picture = simplejpeg.decode_jpeg(frames.read(int.from_bytes(frames.read(4), "big")))
        assert np.square(picture - own).mean() < np.square(picture - other).mean() / 4
    assert not frames.read()


def pictures_in(content):
    frames = io.BytesIO(content)
    return list(iter(lambda: frames.read(int.from_bytes(frames.read(4), "big")), b""))


def test_a_cameras_pictures_come_a_few_at_a_time_with_no_worker(get):
    shades = np.broadcast_to(np.arange(151, dtype="u1")[:, None, None, None], (151, 64, 64, 3))
    episode = examples.image_episode(
        "r" * 150, observations=shades[:-1], final_observation=shades[-1]
    )
    store.add_episodes(CABLE_ROUTING, [episode], Episode.Source.IMPORT)
    for start, expected in (0, range(100)), (100, range(100, 151)), (200, []):
        pictures = pictures_in(get(f"/api/v1/episodes/1/pictures?start={start}").content)
        assert [simplejpeg.decode_jpeg(each).mean() for each in pictures] == list(expected)


def test_any_pictures_of_a_drawn_replay_can_be_read_alone(history, get):
    assert get("/api/v1/episodes/1/pictures").status_code == 202
    drawn = [bytes([number]) * (number + 1) for number in range(150)]
    replay_frames.keep(replay_frames.next_wanted(), drawn)
    assert pictures_in(get("/api/v1/episodes/1/film").content) == drawn
    for start in (0, 120, 150, 999):
        excerpt = get(f"/api/v1/episodes/1/pictures?start={start}").content
        assert pictures_in(excerpt) == drawn[start : start + 100]


def test_a_replay_that_cannot_be_drawn_says_why(history, get):
    get("/api/v1/episodes/1/film")
    Episode.objects.get(pk=1).file.delete()
    draw_wanted()
    assert "cannot draw" in get("/api/v1/episodes/1/film").json()["detail"]


def test_prometheus_can_read_the_metrics(history, get):
    samples = {
        (sample.name.removeprefix("thriftyweb_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(get("/metrics").text)
        for sample in family.samples
    }
    assert samples["requests_total", "novel", "arm 1", "peg_insertion"] == 2
    assert samples["alpha", "arm 2", "peg_insertion"] == 0.01
    assert samples["policy_success_ratio", "peg_insertion"] == 0.9


def test_no_page_makes_more_queries_as_the_data_grows(administrator, browser_of):
    def count(path):
        with CaptureQueriesContext(connection) as queries:
            status = client.get(path).status_code
        return status, len(queries)

    client = browser_of(administrator)
    add_history(120, robots=3, driven_share=1, episodes_per_version=1)
    paths = [path for path in all_paths() if client.get(path).status_code == 200]
    assert {"/dashboard/", "/robots/1/", "/api/v1/policies", "/metrics"} < set(paths)
    before = {path: count(path) for path in paths}
    add_history(600, robots=12, driven_share=1, episodes_per_version=1)
    assert {path: after for path in paths if (after := count(path)) > before[path]} == {}
    assert len(client.get("/dashboard/").context["plots"]["version"]) <= 40
