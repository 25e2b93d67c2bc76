"""Versions and figures for the checkpoints of a lab's own policy, on the tiny preset."""

import subprocess
import sys
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from robots import protocol
from robots.tasks.custom import CustomTask
from robots.tasks.peg_insertion import PEG_INSERTION
from tests.algorithm.tabletop import PARTS, Tabletop
from tests.algorithm.test_lab_policy import Skilled
from tests.promises import released
from tests.system.blind_robot import TASK, Table
from tests.web.test_retrain import train
from thrifty.episode import Actor, Outcome, Reason
from thrifty.gates import FixedGate
from thrifty.pilot import LabPilot
from thriftyweb.fleet.models import Robot
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog
from worker import evaluate

pytestmark = pytest.mark.django_db(transaction=True)


class Lab:
    def __init__(self, folder):
        custom = CustomTask(title="Tabletop", make_env=lambda: Table(folder))
        self.task = replace(custom.described(TASK, custom.adapted()), make_env=None)
        catalog.record(self.task)
        self.robot, self.seeds = Robot.objects.create(name="arm", task=TASK), count()

    def work(self, checkpoint, helped=False, corrected=False, robot=None, **changes):
        """Store one success, with the changes. Its last five actions may not be the policy's."""
        pilot = LabPilot(Skilled(is_blind=False), 4, None)
        episode = Tabletop().play(pilot, FixedGate(Reason.NONE), next(self.seeds))
        if helped or corrected:
            episode.proposed_actions[-5:] *= -1
        if helped:
            episode.actors[-5:], episode.reasons[-5] = Actor.PERSON, Reason.STUCK
        episode = replace(episode, checkpoint=checkpoint, parts=PARTS, **changes)
        store.add_episodes(self.task, [episode], Episode.Source.ROBOT, robot or self.robot)

    def train(self):
        """Return what each version is for."""
        job = train(self.task)
        assert (job.state, job.error) == ("done", "")
        return list(PolicyVersion.objects.values_list("checkpoint", "has_correction"))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def test_each_checkpoint_gets_a_version_once_it_is_watched_or_helped(lab):
    for _ in range(2):
        lab.work("a", outcome=Outcome.TIMEOUT)
    assert lab.train() == [], "there is nothing to learn from failures alone"
    lab.work("a")
    assert lab.train() == [("a", False)] and jobs.is_up_to_date(TASK)
    first = PolicyVersion.objects.get()
    assert (first.supervisor_steps, first.evaluation_episodes) == (0, 0)
    assert np.isfinite(first.losses["policy"]) and versions.in_use(TASK) == 1

    lab.work("b")
    assert len(lab.train()) == 1, "one episode is too few"
    lab.work("b")
    assert lab.train()[1:] == [("b", False)]
    lab.work("c", helped=True)
    assert lab.train()[2:] == [("c", True)] and versions.in_use(TASK) == 3

    lab.work("", robot=Robot.objects.create(name="plain", task=TASK))
    assert lab.train()[3:] == [("c", True)], "another robot's episode keeps the correction"
    lab.work("")
    assert lab.train()[4:] == [("", False)], "no robot has the lab's policy any more"


def test_a_correction_stays_rolled_back_until_someone_helps_again(lab):
    for _ in range(2):
        lab.work("a")
    lab.train()
    lab.work("a", helped=True)
    lab.train()
    versions.roll_back(PolicyVersion.objects.get(version=1))
    lab.work("a")
    assert [corrects for _, corrects in lab.train()] == [False, True, False]
    assert "rolled back" in PolicyVersion.newest(TASK).remark and versions.in_use(TASK) == 3
    lab.work("a", helped=True)
    assert lab.train()[-1] == ("a", True) and versions.in_use(TASK) == 4


def test_a_released_robot_can_load_a_version_that_had_no_demonstrations(lab, api_of, tmp_path):
    for _ in range(2):
        lab.work("a")
    old = Robot.objects.create(name="old", task=TASK, needs_plain_policy=True)
    lab.train()
    lab.work("a", helped=True)
    assert lab.train() == [("a", False), ("a", True)]
    for version in (1, 2):
        response = api_of(old).get(f"/api/v1/policies/{TASK}/{version}/weights")
        (tmp_path / str(version)).write_bytes(b"".join(response))
    program = (
        "import numpy, thrifty.policy as p\n"
        "for n in '12': p.load_policy(open(n, 'rb').read(), None).assess(numpy.zeros(14))"
    )
    subprocess.run(
        [sys.executable, "-c", program], env=released.environment(), cwd=tmp_path, check=True
    )


def test_the_worker_does_not_try_such_a_version_in_its_simulator():
    fields = {"task": PEG_INSERTION.name, "last_episode_id": 0, "supervisor_steps": 0}
    tried = {"evaluation_successes": 10, "evaluation_episodes": 10}
    PolicyVersion.objects.create(version=1, status="accepted", **fields, **tried)
    PolicyVersion.objects.create(version=2, status="evaluating", checkpoint="a", **fields)
    evaluate.evaluate_new_versions(PEG_INSERTION, lambda *_: pytest.fail("It was evaluated."))
    assert versions.in_use(PEG_INSERTION.name) == 2


def test_checkpoints_are_compared_with_the_corrected_episodes_apart(
    lab, viewer, api_of, browser_of
):
    fields = {"task": TASK, "last_episode_id": 0, "supervisor_steps": 0, "has_correction": True}
    PolicyVersion.objects.create(version=1, checkpoint="a", **fields)
    lab.work("a")
    lab.work("a", helped=True)
    lab.work("a", outcome=Outcome.UNANSWERED, final_request=Reason.BROKEN)
    lab.work("a", outcome=Outcome.INTERRUPTED)
    lab.work("a", policy_version=1)
    lab.work("a", policy_version=1, corrected=True)
    lab.work("<b>", policy_version=1)
    lab.work("<b>", helped=True)
    Episode.objects.filter(pk=8).update(failed_requests=1)
    lab.work("")

    api = api_of(viewer)
    rows = api.get("/api/v1/checkpoints", {"task": TASK}).json()["items"]
    names = "checkpoint group attempts successes_alone helped shown_again supervisor_actions"
    assert [tuple(map(row.get, names.split())) for row in rows] == [
        ("<b>", "own", 1, 1, 0, 1, 5),
        ("a", "own", 4, 2, 2, 0, 5),
        ("a", "corrected", 1, 1, 0, 0, 0),
        ("a", "without_correction", 3, 1, 2, 0, 5),
        ("a", "with_correction", 2, 2, 0, 0, 0),
    ]
    assert (rows[1]["alone_low"], rows[1]["alone_high"]) == pytest.approx((0.15, 0.85), abs=0.001)
    [corrected] = api.get("/api/v1/episodes", {"checkpoint": "a", "corrected": True}).json()[
        "items"
    ]
    assert (corrected["id"], corrected["corrected_steps"]) == (6, 5)
    page = browser_of(viewer).get("/dashboard/", {"task": TASK}).text
    assert "&lt;b&gt;" in page and "15% to 85%" in page


def test_no_page_or_robot_can_name_a_policy_to_run(administrator, api_of, robot):
    api, spec = api_of(administrator), {"policy": "python:this:s"}
    assert api.post("/api/v1/experiments", spec, "application/json").status_code == 422
    assert api.patch(f"/api/v1/robots/{robot}", spec, "application/json").status_code == 422
    hello = protocol.Hello(protocol=1, task="", observation_size=1, action_size=1, checkpoint="\0")
    with pytest.raises(protocol.ProtocolError, match="checkpoint"):
        protocol.decode(protocol.encode(hello), protocol.Hello)
