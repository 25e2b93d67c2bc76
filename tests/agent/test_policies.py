"""A robot takes a policy's view, and its encoder's weights, from the server."""

from dataclasses import replace

import httpx
import numpy as np
import pytest

from robots.agent.journal import Journal, read_journal
from robots.sight import Sight, find_weights
from tests import examples
from tests.agent.rig import Rig
from thrifty.episode import Kind
from thrifty.parts import Part
from thrifty.policy import dump_policy
from thrifty.view import View

JOINTS = Part(name="joints", shape=(2,), dtype="float32")
WRIST = Part(name="wrist", kind="colour", shape=(24, 32, 3), dtype="uint8")
POLICY, WEIGHTS = "policies/dataset:rig/1/weights?format=2", "encoders/resnet18/weights"


def policy_seeing(*parts):
    view = View(parts=parts, encoder="resnet18")
    policy = examples.policy(view.size, 2, None)
    encoder = replace(policy.ensemble.encoder, view=view, scale=np.full(view.size, 50.0))
    return replace(policy, ensemble=replace(policy.ensemble, encoder=encoder))


@pytest.fixture
def served(joined):
    """Return a robot whose server has these files, and the list of what it asks for."""

    def served(files):
        asked, robot = [], joined(Rig(), horizon=2, action_kinds="change")

        def answer(request):
            asked.append(route := request.url.raw_path.decode().removeprefix("/api/v1/"))
            return httpx.Response(200 if route in files else 503, content=files.get(route, b""))

        robot._api._transport = httpx.MockTransport(answer)
        return robot, asked

    return served


def test_a_robot_acts_on_its_cameras_with_weights_that_it_downloads_once(served, tmp_path):
    policy, weights = policy_seeing(JOINTS, WRIST), find_weights("resnet18")
    files = {POLICY: dump_policy(policy), WEIGHTS: weights.read_bytes()}
    for expected in ([POLICY, WEIGHTS], [POLICY]):
        robot, asked = served(files)
        robot._update_policy(1)
        assert asked == expected
    assert [path.name for path in tmp_path.glob("encoders/*/*")] == ["model.safetensors"]

    journal = Journal(tmp_path, Kind.ROLLOUT, 1, robot._task)
    journal.finish(robot._play(Kind.ROLLOUT, journal))
    episode = read_journal(tmp_path / f"{journal.name}.finished")
    seen = Sight(policy.view, episode.parts, weights).episode(episode).observations
    np.testing.assert_allclose(episode.actions, [policy.assess(row).action for row in seen], 1e-4)


@pytest.mark.parametrize(
    ("camera", "weights", "cause", "requests"),
    [
        ("top", None, "The robot has no colour camera named top", [POLICY]),
        ("wrist", b"other", "model.safetensors cannot be read", [POLICY, WEIGHTS]),
        ("wrist", None, "503", [POLICY, WEIGHTS] * 3),
    ],
)
def test_a_policy_that_cannot_be_used_gets_one_line(
    served, caplog, camera, weights, cause, requests
):
    files = {POLICY: dump_policy(policy_seeing(replace(WRIST, name=camera)))}
    robot, asked = served(files | ({WEIGHTS: weights} if weights else {}))
    for _ in range(3):
        robot._update_policy(1)
    [line] = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert cause in line
    assert (asked, robot._policy, robot._supervisor.policy_version) == (requests, None, None)
