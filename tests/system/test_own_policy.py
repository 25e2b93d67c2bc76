"""A lab's own policy on a joined robot, with the real server and worker and no demonstrations."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.client import SupervisorClient
from benchmarks.services import Service
from benchmarks.stack import Stack
from robots import protocol
from robots.protocol import Act, Claim, LeaseEnded, View
from tests.system import blind_robot
from tests.system.blind_robot import FAULT, TASK
from thrifty.policy import load_policy


@pytest.fixture
def stack(tmp_path):
    tiny = {"THRIFTY_PRESET": "tiny"}
    with Stack(tmp_path / "home", "--task", TASK, environment=tiny) as stack:
        added = stack.api.post("robots", json={"name": "arm", "task": TASK}).raise_for_status()
        change(stack, alpha=0.05, budget_mode="ceiling")
        own = {"THRIFTY_ROBOT_TOKEN": added.json()["token"], "PYTHONPATH": str(Path.cwd())}
        arguments = [sys.executable, blind_robot.__file__, stack.url, tmp_path]
        robot = Service(arguments, tmp_path / "robot.log", env=stack.environment | own)
        yield stack
        robot.stop(signal.SIGKILL)


def change(stack, **settings):
    stack.api.patch("robots/arm", json=settings).raise_for_status()


def arm(stack):
    return stack.api.get("robots/arm").raise_for_status().json()


def version_where(stack, **wanted):
    def look():
        fields = (wanted | {"status": "accepted"}).items()
        return next((each for each in stack.items("policies") if fields <= each.items()), None)

    return stack.wait_for(f"a version with {wanted}", look)


def help_until_it_succeeds(stack):
    """The robot then waits with its next request, which leaves the cores to the worker."""

    def is_done():
        return any(e["success"] and e["supervisor_steps"] for e in stack.items("episodes"))

    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        while stack.wait_for("a request", lambda: arm(stack)["state"] == "waiting" or is_done()):
            if is_done():
                return
            try:
                message = client.claim(Claim(scripted=True))
            except protocol.ProtocolError:  # That was the last request, which has just ended.
                continue
            answered = None
            while not isinstance(message, LeaseEnded):
                if isinstance(message, View) and message.lease and message.step != answered:
                    action = blind_robot.skilled(np.array(message.observation))
                    answered = message.step
                    client.send(Act(lease=message.lease, step=answered, action=action.tolist()))
                message = client.receive()


def test_it_works_asks_is_corrected_is_rolled_back_and_breaks(stack, tmp_path, open_tab):
    stack.wait_for("two episodes", lambda: len(stack.items("episodes")) >= 2)
    change(stack, is_paused=True)
    checkpoint = arm(stack)["checkpoint"]
    first = version_where(stack, checkpoint=checkpoint)
    assert "act" in checkpoint and not first["has_correction"]
    assert (first["supervisor_steps"], first["data"]["demonstrations"]) == (0, 0)

    (tmp_path / "far").touch()
    change(stack, is_paused=False)
    help_until_it_succeeds(stack)
    corrected = version_where(stack, checkpoint=checkpoint, has_correction=True)
    (tmp_path / "far").unlink()
    helped = next(episode for episode in stack.items("episodes") if episode["supervisor_steps"])
    assert helped["policy_version"] and helped["checkpoint"] == checkpoint
    weights = stack.api.get(f"policies/{TASK}/{corrected['version']}/weights?format=2")
    assert load_policy(weights.content, None).correction

    change(stack, alpha=0, when_unanswered="end_episode", patience_s=1)
    stack.wait_for("the correction", lambda: arm(stack)["policy_version"] >= corrected["version"])
    stack.wait_for(
        "its episode", lambda: stack.items("episodes")[-1]["policy_version"] >= corrected["version"]
    )
    route = f"policies/{TASK}/{first['version']}"
    stack.api.post(f"{route}/rollback").raise_for_status()
    stack.api.patch(route, json={"is_pinned": True}).raise_for_status()
    newest = stack.items("episodes")[-1]["id"]
    after = stack.wait_for(
        "an episode after the roll-back",
        lambda: [e for e in stack.items("episodes", version=first["version"]) if e["id"] > newest],
    )
    assert (after[0]["success"], after[0]["corrected_steps"]) == (True, 0)

    change(stack, when_unanswered="wait")
    (tmp_path / "broken").touch()
    tab = open_tab(stack)
    page, cause = tab.page, f"The policy failed. RuntimeError: {FAULT}"
    expect(page.locator("#call-detail")).to_contain_text(cause)
    expect(page.locator(".robot")).to_contain_text(checkpoint)
    tab.take_request()
    expect(page.locator("#fault")).to_have_text(cause)
    page.goto(f"{stack.url}/dashboard/?task={TASK}")
    expect(page.locator("#checkpoints [data-group=own]")).to_contain_text(checkpoint)
    expect(page.locator("#checkpoints [data-group=with_correction]")).to_be_visible()
    page.goto(f"{stack.url}/policies/{TASK}/{corrected['version']}/")
    expect(page.locator("#checkpoint")).to_contain_text(f"{checkpoint}, and corrects it")
