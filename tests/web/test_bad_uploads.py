"""Whatever a robot uploads, training goes on, with the real simulator and learner."""

import os
from itertools import islice

import numpy as np
import pytest

from robots.tasks.cable_routing import DVRK_CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web.bad_uploads import bad_uploads
from tests.web.test_retrain import train
from thrifty.episode import Kind
from thriftyweb.fleet.models import Robot
from thriftyweb.training import store
from thriftyweb.training.models import Episode, PolicyVersion

SCALE = int(os.environ.get("THRIFTY_TEST_FUZZ", "1"))


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("seed", range(SCALE))
@pytest.mark.parametrize(
    ("task", "make"),
    [(PEG_INSERTION, examples.episode), (DVRK_CABLE_ROUTING, examples.image_episode)],
    ids=["numbers", "camera"],
)
def test_training_succeeds_after_bad_uploads(task, make, seed, supervisor, api_of):
    sound = make("p" * 20, kind=Kind.DEMONSTRATION)
    store.add_episodes(task, [sound], Episode.Source.IMPORT)
    assert train(task).state == "done"
    robot = Robot.objects.create(name="buggy", task=task.name)
    deployed = Robot.objects.create(name="deployed", task=task.name, mode="deployed")
    clients, statuses = (api_of(robot), api_of(deployed)), set()
    for number, upload in enumerate(islice(bad_uploads(seed, [supervisor.pk], make), 200)):
        client = clients[number % 5 == 0]
        response = client.generic(upload.method, upload.path, upload.body, upload.content_type)
        assert response.status_code < 500, upload.fault
        statuses.add(response.status_code)
    assert {200, 201, 422} <= statuses
    assert Episode.trainable(task.name).filter(robot=robot).count() > 10
    assert not supervisor.episode_set.exists()
    if not task.is_real:  # Someone at a dVRK's console may demonstrate while it is deployed.
        assert not Episode.trainable(task.name).filter(robot=deployed).exists()

    job = train(task)
    assert (job.state, job.error) == ("done", "")
    policy = store.read_policy(PolicyVersion.objects.get(version=2), task.features)
    assessment = policy.assess(sound.observations[0])
    assert np.isfinite([*assessment.action, assessment.novelty, assessment.risk]).all()
