"""Editing and trimming episodes, their flags, and their previews."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import simplejpeg

import robots
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.camera_robot import PICTURES, SHADES, episode_of, step_shown, task_with
from tests.web.test_datasets import command, migrated_already  # noqa: F401
from tests.web.test_replays import add, pictures_in
from thrifty.episode import Kind, Outcome
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.training import store
from thriftyweb.training.episodes import episode_filter, flags, trimming
from thriftyweb.training.models import Episode, TaskState
from worker.replay_rendering import draw_wanted
from worker.seeing import Seeing
from worker.simulators import config_for
from worker.training_data import read_training_data

NUMBERS = replace(task_with(()), cameras=PEG_INSERTION.cameras, is_judged=False)


@pytest.fixture
def api(administrator, api_of):
    return api_of(administrator)


def post(client, route, **body):
    return client.post(f"/api/v1/{route}", body, "application/json")


def add_peg(who="rrppr", robot=None, **changes):
    episode = examples.episode(who, seed=Episode.with_deleted.count(), **changes)
    return store.add_episodes(PEG_INSERTION, [episode], Episode.Source.IMPORT, robot)[0][0]


def column(name):
    return list(Episode.objects.values_list(name, flat=True))


def moving(seed, steps=60, rest=(0, 0), shake=0.0):
    """A smooth reach, with still steps before and after it."""
    rng = np.random.default_rng(seed)
    speed = np.sin(np.linspace(0.5, 2.6, steps))[:, None] * rng.uniform(0.4, 0.6, 2)
    actions = np.pad(speed + rng.normal(0, 0.01 + shake, speed.shape), (rest, (0, 0))).clip(-1, 1)
    plain = examples.episode("p" * len(actions), sizes=(2, 2), kind=Kind.DEMONSTRATION)
    places = actions.cumsum(axis=0) - actions
    return replace(plain, parts=NUMBERS.parts, observations=places, actions=actions)


def test_a_bulk_edit_skips_what_it_cannot_mark_and_is_undone_as_one(api):
    for outcome in (Outcome.UNMARKED, Outcome.UNMARKED, Outcome.TIMEOUT):
        add_peg(outcome=outcome)
    edit = post(api, "episode-edits", matching={"task": "peg_insertion"}, success=True).json()
    assert (edit["changed"], edit["skipped"]) == (2, 1) and "ended as timeout" in edit["cause"]
    assert column("outcome") == ["success", "success", "timeout"]
    assert Change.objects.values_list("subject", "old", "new").get() == (
        "2 episodes",
        "unmarked",
        "success",
    )
    post(api, "episode-edits", ids=[2], success=False)

    assert post(api, f"episode-edits/{edit['id']}/undo").json()["changed"] == 1
    assert column("outcome") == ["unmarked", "failure", "timeout"], "the later edit stands"
    assert post(api, f"episode-edits/{edit['id']}/undo").status_code == 404


def test_only_a_change_to_the_training_data_retrains(api):
    add_peg()
    add_peg(kind=Kind.DEPLOYED)
    post(api, "episode-edits", ids=[1, 2], is_reviewed=True)
    post(api, "episode-edits", ids=[2], is_excluded=True)
    assert post(api, "episode-edits", ids=[1], is_excluded=False, trim_stop=5).json()["id"] is None
    assert TaskState.of("peg_insertion").data_revision == 0
    post(api, "episode-edits", ids=[1], trim_stop=4)
    assert TaskState.of("peg_insertion").data_revision == 1


@pytest.mark.parametrize("route", ["episode-edits", "deletions"])
def test_a_selection_that_could_mean_too_much_is_refused(api, route):
    add_peg()
    change = {"is_excluded": True} if route == "episode-edits" else {}
    task = {"task": "peg_insertion"}
    for selection in (
        {},
        {"ids": []},
        {"ids": [2**70]},
        {"ids": list(range(1, episode_filter.MAX_SELECTED + 2))},
        {"matching": {}},
        {"matching": {"task": ""}},
        {"matching": task | {"outcom": "failure"}},
        {"matching": task, "ids": [1]},
    ):
        assert post(api, route, **selection, **change).status_code == 422, selection
    assert column("is_excluded") == [False]
    add_peg()
    assert post(api, route, matching=task | {"last_id": 1}, **change).status_code < 300
    assert list(Episode.objects.filter(is_excluded=False).values_list("pk")) == [(2,)]


def test_a_limited_supervisor_edits_only_their_own_robots_episodes(api, supervisor, robot, api_of):
    robot.limited_users.add(supervisor)
    for each in (robot, Robot.objects.create(name="other")):
        add_peg(robot=each, outcome=Outcome.UNMARKED)
    own = api_of(supervisor)
    assert post(own, "episode-edits", ids=[1, 2], success=True).status_code == 403
    assert column("success") == [False, False]
    edit = post(own, "episode-edits", ids=[1], success=True).json()
    assert post(own, f"episode-edits/{edit['id']}/undo").status_code == 200


def test_a_trim_reaches_training_and_keeps_every_stored_step(api, viewer, browser_of):
    row = add_peg("rpprrppprr")
    stored = row.file.read()

    def learnt(**edit):
        assert post(api, "episode-edits", ids=[1], **edit).status_code == 200
        data = read_training_data(Seeing(PEG_INSERTION), config_for(PEG_INSERTION), lambda *_: None)
        return [(len(piece), piece.success) for piece in data.episodes], data.supervisor_steps

    assert learnt(trim_start=2) == ([(8, True)], 4)
    assert learnt(trim_start=4, excluded_interventions=[1]) == ([(1, False), (2, True)], 0)
    assert learnt(trim_stop=7, excluded_interventions=[0]) == ([(3, False)], 2)
    assert "3 kept of 10" in browser_of(viewer).get("/episodes/").text
    for bad in ({"trim_start": 7}, {"trim_start": -1}, {"trim_stop": 11}, {"trim_stop": 0}):
        assert "cannot keep" in post(api, "episode-edits", ids=[1], **bad).json()["detail"]
    assert learnt(trim_start=0, trim_stop=10, excluded_interventions=[]) == ([(10, True)], 5)
    assert Episode.objects.get().file.read() == stored


@pytest.mark.django_db(transaction=True)
def test_a_trimmed_export_has_the_kept_pictures_and_imports_as_a_repeat(api, tmp_path):
    add(task := task_with(PICTURES[5:]), whole := episode_of(task, 12))
    post(api, "episode-edits", ids=[1], trim_start=3, trim_stop=8)
    out, named = tmp_path / "out.hdf5", f"--task={task.name}"
    report = command("export_dataset", out, named, "--format=robomimic")
    assert "(5 steps)" in report and "1 is trimmed" in report
    with h5py.File(out) as file:
        np.testing.assert_allclose(file["data/demo_0/actions"], whole.actions[3:8], atol=1e-6)
        assert list(map(step_shown, file["data/demo_0/obs/tiny"])) == [3, 4, 5, 6, 7]
    assert "1 were there already" in command("import_demos", out, named)
    assert [len(each) for each in trimming.read_all([1])] == [5]


def test_odd_episodes_are_flagged_until_trimming_mends_them(api):
    odd = [
        moving(20, shake=0.2),
        moving(21, steps=20),
        moving(22, steps=150),
        moving(23, rest=(25, 8)),
    ]
    frozen = replace(moving(24), observations=np.zeros((60, 2)))
    for episode in (*(moving(seed, 55 + seed) for seed in range(12)), *odd, frozen):
        add(NUMBERS, episode)
    assert "not measured" in post(api, "episode-edits", ids=[16], trim_still_ends=True).text
    flags.check_new()
    assert column("flags") == [""] * 12 + ["jerky", "short", "long", "still long", "still"]
    assert api.get("/api/v1/episodes?flagged=true").json()["count"] == 5

    post(api, "episode-edits", ids=[1, 16, 17], trim_still_ends=True)
    flags.check_new()
    assert [row.kept for row in Episode.objects.all() if row.is_trimmed] == [range(25, 86)]
    assert column("flags")[15] == "" and not flags.is_any_unchecked()


def test_a_preview_of_a_recorded_camera_has_the_start_of_each_intervention(api):
    task, helped = task_with(PICTURES[5:]), examples.episode("r" * 42 + "pp" + "r" * 56)
    add(task, episode_of(task, 100, actors=helped.actors, reasons=helped.reasons))
    steps = api.get("/api/v1/episodes/1/overview").json()["preview_steps"]
    assert len(steps) == 25 and {0, 42, 99} < set(steps)
    frames = map(simplejpeg.decode_jpeg, pictures_in(api.get("/api/v1/episodes/1/preview").content))
    assert list(map(step_shown, frames)) == [step % SHADES for step in steps]
    thumbnail = api.get("/api/v1/episodes/1/thumbnail")
    assert step_shown(simplejpeg.decode_jpeg(thumbnail.content)) == 99 % SHADES


def test_the_worker_draws_only_the_steps_that_a_preview_shows(api):
    with robots.make(PEG_INSERTION.name) as env:
        first, last = (env.reset(seed=seed)[0] for seed in (0, 1))
    add_peg("r" * 60, observations=np.array([first] * 59 + [last]))
    routes = [f"/api/v1/episodes/1/{name}" for name in ("preview", "thumbnail")]
    assert [api.get(route).status_code for route in routes] == [202, 202]
    draw_wanted()
    frames = pictures_in(api.get(routes[0]).content)
    assert len(frames) == 24 and frames[0] == frames[22] != frames[23]
    assert simplejpeg.decode_jpeg(api.get(routes[1]).content).shape == (120, 160, 3)
    assert api.get("/api/v1/episodes/1/pictures").status_code == 202


def test_an_episode_with_no_pictures_is_shown_by_its_numbers(api):
    add(NUMBERS, episode := moving(0))
    overview = api.get("/api/v1/episodes/1/overview").json()
    assert [trace["name"] for trace in overview["observations"]] == ["shoulder", "elbow"]
    np.testing.assert_allclose(overview["actions"][1]["values"], episode.actions[:, 1], atol=1e-3)
    assert simplejpeg.decode_jpeg(api.get("/api/v1/episodes/1/thumbnail").content).std() > 10
