import numpy as np
import pytest
from channels.testing import HttpCommunicator
from django.utils import timezone

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode import Kind, Outcome
from thrifty.episode_file import dump_episode, load_episode
from thrifty.policy import dump_policy
from thriftyweb.asgi import application
from thriftyweb.fleet.models import Lease, Robot
from thriftyweb.jobs.models import Job
from thriftyweb.training import store
from thriftyweb.training.models import Episode


def upload(client, data):
    return client.post("/api/v1/episodes", data, "application/octet-stream")


def test_an_upload_is_stored_once_and_asks_for_training(robot, supervisor, api_of):
    Lease.objects.create(robot=robot, user=supervisor, ended_at=timezone.now())
    episode = examples.episode("rpprsr", user=supervisor.pk, policy_version=4)
    codes = [upload(api_of(robot), dump_episode(episode)).status_code for _ in range(2)]
    assert (codes, Job.objects.count()) == ([201, 200], 1)

    client = api_of(supervisor)
    [item] = client.get("/api/v1/episodes").json()["items"]
    expected = {
        "robot": "arm 1",
        "task": "peg_insertion",
        "steps": 6,
        "supervisor_steps": 3,
        "scripted_steps": 1,
        "interventions": 2,
        "success": True,
        "supervisors": ["supervisor"],
        "policy_version": 4,
    }
    assert {key: item[key] for key in expected} == expected
    stored = load_episode(client.get(f"/api/v1/episodes/{item['id']}/steps").content)
    np.testing.assert_array_equal(stored.actions, episode.actions)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"not an episode", "Not a whole episode"),
        (dump_episode(examples.episode(sizes=(9, 5))), "shape (9,)"),
        (dump_episode(examples.episode(kind=Kind.ROLLOUT)), "rollouts"),
        (dump_episode(examples.episode(states=np.zeros((5, 3)))), "3 numbers as states"),
        (dump_episode(examples.episode(states=np.zeros((5, 60)))), "60 numbers as states"),
        (dump_episode(examples.episode(observations=np.full((5, 51), 1e300))), "Step 0"),
        (dump_episode(examples.episode(actions=np.zeros((5, 5), "f2"))), "float16"),
        (dump_episode(examples.episode(scene="x" * 5 * 2**20)), "limit of 4 MB"),
        (dump_episode(examples.episode(scene="\0")), "not text"),
    ],
    ids=["junk", "sizes", "rollout", "narrow", "wide", "absurd", "type", "long scene", "scene"],
)
def test_a_bad_upload_names_its_cause_and_changes_nothing(robot, api_of, data, cause):
    response = upload(api_of(robot), data)
    assert (response.status_code, Episode.objects.count(), Job.objects.count()) == (422, 0, 0)
    assert cause in response.json()["detail"]


def test_only_the_same_bytes_from_the_same_robot_are_a_repeat(robot, api_of):
    other, episode = Robot.objects.create(name="arm 2"), examples.episode()
    later = examples.episode(seconds=np.ones((6, 3)))
    sent = [(robot, episode), (other, episode), (robot, later)] * 2
    codes = [upload(api_of(by), dump_episode(each)).status_code for by, each in sent]
    assert (codes, Episode.objects.count()) == ([201] * 3 + [200] * 3, 3)
    [(_, is_new)] = store.add_episodes(PEG_INSERTION, [episode], Episode.Source.IMPORT)
    assert not is_new


def test_a_retry_of_what_an_earlier_release_stored_is_a_repeat(robot, api_of):
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.ROBOT, robot)
    response = upload(api_of(robot), dump_episode(examples.episode()))
    assert (response.status_code, Episode.objects.count()) == (200, 1)


def test_a_driver_who_held_no_lease_is_not_named(robot, supervisor, colleague, api_of):
    Lease.objects.create(robot=robot, user=supervisor, ended_at=timezone.now())
    Lease.objects.create(robot=Robot.objects.create(name="arm 2"), user=colleague)
    episode = examples.episode(users=np.array([0, 0, supervisor.pk, colleague.pk, 0]))
    assert upload(api_of(robot), dump_episode(episode)).json()["supervisors"] == ["supervisor"]
    assert store.read_episode(Episode.objects.get()).users.tolist() == [0, 0, supervisor.pk, 0, 0]


@pytest.mark.parametrize("kind", [Kind.ONLINE, Kind.DEMONSTRATION])
def test_a_deployed_robots_episode_is_stored_but_not_learnt_from(robot, api_of, kind):
    Robot.objects.update(mode="deployed")
    response = upload(api_of(robot), dump_episode(examples.episode(kind=kind)))
    assert (response.status_code, response.json()["kind"]) == (201, "deployed")
    assert not Episode.trainable(robot.task) and not Job.objects.exists()


def test_a_demonstration_is_learnt_from_in_either_mode(robot, supervisor, api_of):
    dvrk = Robot.objects.create(name="dvrk", task="dvrk_cable_routing")
    Robot.objects.update(mode="deployed")
    Lease.objects.create(robot=robot, user=supervisor, purpose="demonstration")
    for by, episode in (
        (robot, examples.episode("ppp", user=supervisor.pk, kind=Kind.DEMONSTRATION)),
        (dvrk, examples.image_episode("ppp", kind=Kind.DEMONSTRATION)),  # At the console.
    ):
        upload(api_of(by), dump_episode(episode))
        assert Episode.trainable(by.task).count() == 1


def mark(client, episode_id, success):
    path = f"/api/v1/episodes/{episode_id}/verdict"
    return client.post(path, {"success": success}, "application/json")


@pytest.mark.parametrize(
    ("task", "episode"),
    [
        ("dvrk_cable_routing", examples.image_episode(outcome=Outcome.SUCCESS)),
        ("dvrk_cable_routing", examples.image_episode(outcome=Outcome.INTERRUPTED)),
        ("peg_insertion", examples.episode(outcome=Outcome.UNMARKED)),
    ],
)
def test_a_wrong_mark_can_be_changed(supervisor, api_of, task, episode):
    upload(api_of(Robot.objects.create(name="arm", task=task)), dump_episode(episode))
    client = api_of(supervisor)
    for success in (False, True, False):
        assert mark(client, 1, success).json()["success"] is success
        downloaded = load_episode(client.get("/api/v1/episodes/1/steps").content)
        assert downloaded.success is store.read_episode(Episode.objects.get()).success is success
        np.testing.assert_array_equal(downloaded.observations, episode.observations)


def test_a_limited_supervisor_marks_only_their_own_robots_episodes(robot, supervisor, api_of):
    supervisor.own_robots.add(robot)
    for seed, by in enumerate((robot, Robot.objects.create(name="arm 2"), None)):
        episode = examples.episode(seed=seed, outcome=Outcome.UNMARKED)
        store.add_episodes(PEG_INSERTION, [episode], "robot" if by else "import", by)
    assert [mark(api_of(supervisor), pk, False).status_code for pk in (1, 2, 3)] == [200, 403, 403]


@pytest.mark.parametrize("announced", [True, False])
async def test_an_oversized_request_is_refused(settings, announced):
    size = settings.DATA_UPLOAD_MAX_MEMORY_SIZE + 1
    headers, body = ([(b"content-length", b"%d" % size)], b"") if announced else ([], bytes(size))
    request = HttpCommunicator(application, "POST", "/api/v1/episodes", body, headers)
    response = await request.get_response(timeout=30)
    assert (response["status"], b"16 MB" in response["body"]) == (413, True)


def test_rollouts_are_listed_only_when_asked_for(viewer, api_of):
    episodes = [examples.episode(seed=1), examples.episode(kind=Kind.ROLLOUT)]
    store.add_episodes(PEG_INSERTION, episodes, Episode.Source.WORKER)
    for query, kinds in ("", ["online"]), ("kind=rollout", ["rollout"]), ("robot=other", []):
        items = api_of(viewer).get(f"/api/v1/episodes?{query}").json()["items"]
        assert [item["kind"] for item in items] == kinds


def test_policies_count_from_one_for_each_task(viewer, robot, api_of):
    for task in ("peg_insertion", "other", "peg_insertion"):
        store.add_policy(task, examples.policy(), 1, 1)
    items = api_of(viewer).get("/api/v1/policies?task=peg_insertion").json()["items"]
    assert [item["version"] for item in items] == [1, 2]

    fetch = api_of(robot).get
    assert fetch("/api/v1/policies/peg_insertion/2/weights").content == dump_policy(
        examples.policy()
    )
    assert fetch("/api/v1/policies/peg_insertion/3/weights").status_code == 404
    assert fetch("/api/v1/policies/other/1/weights").status_code == 403
