"""A robot that is a simulator. It works on through a dropped link, and ignores Stop."""

from pathlib import Path
from typing import cast

from robots.agent._own_policy import OwnPolicy, open_controller
from robots.agent.agent import connect
from robots.agent.continuous import DEFAULT_RATE_HZ, ContinuousRobot, OtherSettingsError
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.tasks.spec import HasCameras, Task

__all__ = ["DEFAULT_RATE_HZ", "OtherSettingsError", "SimulatedRobot"]


class SimulatedRobot(ContinuousRobot):
    def __init__(
        self,
        server: Server,
        task: Task,
        journals: Path,
        rate_hz: float = DEFAULT_RATE_HZ,
        *,
        policy: OwnPolicy | None = None,
        policy_timeout_s: float | None = None,
    ) -> None:
        """`robots.join` explains `policy` and `policy_timeout_s`."""
        env = task.simulator()
        controller = open_controller(policy, policy_timeout_s, task, env)
        link = connect(server, task, checkpoint=controller.checkpoint if controller else "")
        screen = Screen(link, task, cast(HasCameras, env), getattr(env, "steering", None))
        supervisor = RemoteSupervisor(link, screen, task, 1 / rate_hz)
        super().__init__(server, task, journals, link, env, screen, supervisor, controller)
