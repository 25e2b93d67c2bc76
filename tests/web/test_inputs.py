"""A robot with named parts joins a task, and the worker chooses what its policy sees."""

from dataclasses import replace

import numpy as np
import pytest
from django.core.files.storage import default_storage
from msgspec import structs

from robots.protocol import Hello
from robots.sight import Sight
from robots.tasks.custom import MAIN_CAMERA
from robots.tasks.description import describe
from robots.tasks.key_map import numbered_axes
from robots.tasks.matching import in_parts
from robots.tasks.spec import ActionRange, Task
from tests.web.queues import work_off
from thrifty import episode as episodes
from thrifty.codecs import Coding
from thrifty.episode_file import dump_episode
from thrifty.errors import ThriftyError
from thrifty.parts import Part, picture_parts, row_size
from thrifty.policy import load_policy
from thrifty.video import Video
from thriftyweb.fleet.admission import NotYetError, admit
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.fleet.snapshot import read_snapshot
from thriftyweb.jobs.models import Job
from thriftyweb.training import store
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.tasks import catalog, inputs

pytestmark = pytest.mark.django_db(transaction=True)

JOINTS = Part(name="joints", shape=(2,), dtype="float32", names=("hip", "knee"))
FORCE = Part(name="force", shape=(3,))
TOP, WRIST = (
    Part(name=n, kind="colour", shape=(72, 96, 3), dtype="uint8") for n in ("top", "wrist")
)
DEPTH = Part(name="depth", kind="depth", shape=(24, 32), dtype="uint16")
NAME = "dataset:leg"


def task_of(*parts, **changes):
    task = Task(
        name=NAME,
        title="Leg",
        goal="",
        parts=parts or (JOINTS, FORCE, TOP, WRIST, DEPTH),
        axes=numbered_axes(2),
        action_names=("hip", "knee"),
        action_range=ActionRange((-90.0, 0.0), (90.0, 120.0)),
        horizon=100,
        cameras=(MAIN_CAMERA,),
        is_judged=False,
    )
    return replace(task, **changes)


def recording(task, seed=0, steps=8):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(steps, row_size(task.parts))).astype(np.float32)
    plain = episodes.Episode.from_demonstration(numbers, rng.uniform(-0.5, 0.5, (steps, 2)))
    videos = {
        part.name: Video.encode(
            Coding.of(part), rng.integers(1, 255, (steps, *part.shape), part.dtype)
        )
        for part in picture_parts(task.parts)
    }
    return in_parts(task, replace(plain, parts=task.parts, videos=videos))


def imported(task, *seeds):
    catalog.record(task)
    chosen = [recording(task, seed) for seed in seeds]
    store.add_episodes(task, chosen, Episode.Source.IMPORT, wants_training=True)
    return chosen


def join(name, task, is_released=False):
    """Do what the robot's socket does with its hello."""
    robot = Robot.objects.get_or_create(name=name, task=NAME)[0]
    said = describe(task)
    if is_released:
        said = structs.replace(said, parts=(), action_names=())
    sizes = {"observation_size": task.observation_size, "action_size": task.action_size}
    hello = Hello(protocol=1, task=NAME, description=said, policy_format=2 - is_released, **sizes)
    admit(robot, hello)
    inputs.take_note(robot, inputs.news_of(robot, hello))
    return robot


def newest():
    work_off()
    assert not Job.objects.exclude(error="").exists()
    return PolicyVersion.newest(NAME)


def seen_by(policy):
    return [part["name"] for part in policy.view["parts"]], policy.view["encoder"]


@pytest.fixture
def small():
    """The small network needs no download, and trains in a moment."""
    imported(task_of(), 0, 1)
    inputs.choose(NAME, [], "small")


def test_the_first_robots_bounds_and_order_win_over_a_files_by_name():
    [before] = imported(task_of(JOINTS, TOP), 0)
    joints = replace(JOINTS, name="qpos", names=("knee", "hip"))
    bounds = ActionRange((-10.0, -100.0), (130.0, 100.0))
    own = task_of(joints, WRIST, action_names=("knee", "hip"), action_range=bounds)
    inputs.choose(NAME, ["joints"])
    with pytest.raises(NotYetError):
        join("leg", own)
    work_off()
    join("leg", own)
    task, after = catalog.known_task(NAME), store.read_episode(Episode.objects.get())
    assert (task.action_names, task.actions) == (("knee", "hip"), bounds)
    assert task.parts == (JOINTS, TOP, WRIST)
    np.testing.assert_array_equal(after.native_actions, before.native_actions[:, ::-1])
    np.testing.assert_allclose(bounds.to_native(after.actions), after.native_actions)
    np.testing.assert_array_equal(np.asarray(after.videos["top"]), np.asarray(before.videos["top"]))


def test_a_robot_with_its_numbers_in_another_order_shares_data_and_policy(api_of):
    [first] = imported(task := task_of(JOINTS, FORCE), 0)
    assert newest().view is None
    own = task_of(FORCE, replace(JOINTS, names=("knee", "hip")))
    api = api_of(join("leg", own))
    assert api.get(f"/api/v1/policies/{NAME}/1/weights?format=2").status_code == 409

    sent = recording(own, 1)
    api.post("/api/v1/episodes", dump_episode(sent), "application/octet-stream")
    stored = store.read_episode(Episode.objects.get(source="robot"))
    np.testing.assert_array_equal(stored.readings["joints"], sent.readings["joints"][:, ::-1])
    weights = api.get(f"/api/v1/policies/{NAME}/{newest().version}/weights?format=2")
    view, row = load_policy(weights.content, None).view, first.observations[0]
    as_robot = {"force": row[2:], "joints": row[1::-1]}
    assert view.parts == task.parts
    np.testing.assert_array_equal(Sight(view, own.parts).see(as_robot), row)


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (task_of(replace(JOINTS, names=("hip", "toe"))), r"\(hip, toe\), and not .*\(hip, knee\)"),
        (task_of(JOINTS, FORCE), r"observes joints .*force \(numbers, 3\), and not joints"),
        (task_of(JOINTS, action_names=("hip", "toe")), "acts on hip, toe, and not hip, knee"),
        (task_of(JOINTS, action_names=("knee", "hip")), "on hip, knee, in that order"),
    ],
)
def test_a_second_robot_that_means_something_else_is_refused_with_both_sides_named(own, cause):
    join("first", task_of(JOINTS))
    with pytest.raises(ThriftyError, match=cause):
        join("second", own)


def test_an_upgraded_robot_adds_its_cameras_and_its_old_episodes_still_teach():
    own = task_of(replace(JOINTS, names=()), TOP, WRIST)
    robot, old = join("leg", own, is_released=True), recording(own, steps=20)
    plain = episodes.Episode.from_demonstration(np.zeros((20, 64, 64, 3), np.uint8), old.actions)
    plain = replace(plain, states=old.observations)
    store.add_episodes(catalog.known_task(NAME), [plain], Episode.Source.ROBOT, robot, True)
    assert newest().view is None

    join("leg", own := task_of(JOINTS, TOP, WRIST))
    assert catalog.known_task(NAME).parts == own.parts
    store.add_episodes(own, [recording(own)], Episode.Source.ROBOT, robot)
    inputs.choose(NAME, [], "small")
    policy = newest()
    assert (seen_by(policy)[0], policy.supervisor_steps) == (["joints", "top"], 28)
    assert "does not see wrist. Only 8 of 28 supervisor steps" in policy.remark

    inputs.choose(NAME, ["wrist"])
    assert newest().supervisor_steps == 8
    assert "no colour camera named wrist" in Episode.objects.first().fault


def test_what_the_policy_sees_changes_with_no_new_recording(small, administrator, api_of):
    assert seen_by(newest()) == (["joints", "force", "top", "wrist"], "small")
    api, route = api_of(administrator), f"/api/v1/tasks/{NAME}"
    answer = api.patch(route, {"inputs": ["depth", "joints"]}, "application/json").json()
    assert (answer["inputs"], answer["parts"][0]["names"]) == (["joints", "depth"], ["hip", "knee"])
    policy = newest()
    assert (seen_by(policy), policy.based_on) == ((["joints", "depth"], "small"), None)
    assert Change.objects.filter(field="policy inputs", new__startswith="joints, depth").exists()
    for wrong in ({"inputs": ["nose"]}, {"encoder": "vit"}):
        assert api.patch(route, wrong, "application/json").status_code == 422


def test_the_page_shows_the_description_and_saves_a_choice(small, administrator, client):
    client.force_login(administrator)
    page = client.post(f"/tasks/{NAME}/", {"inputs": ["top"], "encoder": "small"}, follow=True).text
    assert 'value="top" checked' in page
    assert "hip, knee" in page
    assert "at least one part" in client.post(f"/tasks/{NAME}/", follow=True).text
    assert newest().view is None  # One camera and the small network is the plain observation.


def test_a_robot_with_other_cameras_than_its_task_has_its_own_labels():
    labelled = (replace(MAIN_CAMERA, name="top", label="top"),)
    join("first", task_of())
    join("second", task_of(cameras=labelled))
    assert [robot.cameras for robot in read_snapshot().fleet.robots] == [None, labelled]


def test_a_robot_that_lacks_a_camera_gets_a_version_without_it(small):
    newest()
    join("leg", task_of(JOINTS, FORCE, TOP))
    policy = newest()
    assert (seen_by(policy)[0], policy.version) == (["joints", "force", "top"], 2)
    assert "leg has no such camera" in policy.remark


@pytest.mark.filterwarnings("ignore:StreamingHttpResponse must consume")
def test_a_released_robot_gets_a_second_policy_that_it_can_load(small, api_of):
    assert not newest().plain_file
    api = api_of(join("old", task_of(), is_released=True))
    route = f"/api/v1/policies/{NAME}/{newest().version}/weights"
    plain = b"".join(api.get(route))
    assert b'\\"format_version\\": 1' in plain
    assert load_policy(plain, None).assess(np.zeros((64, 64, 3), np.uint8)).action.shape == (2,)
    assert len(load_policy(b"".join(api.get(f"{route}?format=2")), None).view.cameras) == 2


def test_embeddings_are_computed_once_and_robots_get_the_encoder_from_the_server(monkeypatch):
    embedded, embed = [], Sight.embed
    monkeypatch.setattr(Sight, "embed", lambda *call: embedded.append(call[1]) or embed(*call))
    imported(task := task_of(), 0, 1)
    inputs.choose(NAME, [], "resnet18")
    assert (seen_by(policy := newest())[1], len(embedded)) == ("resnet18", 4)
    assert default_storage.size(policy.encoder_file.name) > 40e6

    imported(task, 2)
    inputs.choose(NAME, ["wrist", "force"])
    assert (seen_by(newest())[0], len(embedded)) == (["force", "wrist"], 5)


def test_with_no_weights_to_be_had_it_says_so_and_uses_the_small_network(monkeypatch, tmp_path):
    monkeypatch.setenv("THRIFTY_ENCODER_FOLDER", str(tmp_path))
    imported(task_of(), 0)
    inputs.choose(NAME, [], "dinov2-small")
    policy = newest()
    assert seen_by(policy)[1] == "small"
    assert "the small network is used" in policy.remark
