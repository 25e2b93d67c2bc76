import numpy as np
import pytest
from channels.testing import HttpCommunicator

from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode import Kind
from thrifty.episode_file import dump_episode, load_episode
from thrifty.policy import dump_policy
from thriftyweb.asgi import application
from thriftyweb.training import store
from thriftyweb.training.models import Episode, Job


def upload(client, data):
    return client.post("/api/v1/episodes", data, "application/octet-stream")


def test_an_upload_is_stored_once_and_asks_for_training(robot, supervisor, api_of):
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
    ],
    ids=["junk", "sizes", "rollout"],
)
def test_a_bad_upload_names_its_cause_and_changes_nothing(robot, api_of, data, cause):
    response = upload(api_of(robot), data)
    assert (response.status_code, Episode.objects.count(), Job.objects.count()) == (422, 0, 0)
    assert cause in response.json()["detail"]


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
