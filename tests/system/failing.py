"""A simulated robot in the tests' own process, whose first episode runs out of steps at once."""

import threading

import gymnasium
import numpy as np

from robots.agent.server import Server
from robots.agent.simulated import SimulatedRobot
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Reason
from thrifty.episode_file import load_episode

REAL_DEFAULT_MODE = {"THRIFTY_BUDGET_MODE": ""}  # Undoes the choice of tests/settings.py.


class FailsOnce(gymnasium.Wrapper):
    has_failed = False

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        truncated, self.has_failed = truncated or not self.has_failed, True
        return observation, reward, terminated, truncated, info


def assert_the_script_shows_a_failed_start(stack, folder):
    """A scripted supervisor must be connected. Return the row of its demonstration."""

    def episode_with(one):
        return next(
            (row for row in stack.items("episodes", robot="failing") if row[one] == 1), None
        )

    token = stack.api.post("robots", json={"name": "failing"}).raise_for_status().json()["token"]
    assert stack.api.get("robots/failing").json()["budget_mode"] == "ceiling"
    robot = SimulatedRobot(Server(stack.url, token), PEG_INSERTION, folder / "journals", 100)
    robot._env = FailsOnce(robot._env)
    (thread := threading.Thread(target=robot.run)).start()
    try:
        rows = [
            stack.wait_for("the failure", lambda: episode_with("steps")),
            stack.wait_for("its retry", lambda: episode_with("failed_requests")),
        ]
    finally:
        robot.stop()
        thread.join()
    failed, shown = (load_episode(stack.api.get(f"episodes/{r['id']}/steps").content) for r in rows)
    np.testing.assert_array_equal(shown.observations[0], failed.observations[0])
    assert (failed.success, shown.success, shown.reasons[0]) == (False, True, Reason.FAILED)
    assert set(shown.actors) == {Actor.SCRIPT}
    counts = [rows[1][name] for name in ("interventions", "failed_requests", "risky_requests")]
    assert (counts, rows[1]["supervisor_steps"]) == ([1, 1, 0], len(shown))
    return rows[1]
