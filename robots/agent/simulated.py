"""A robot that is a simulator. It works on through a dropped link, and ignores Stop."""

from pathlib import Path
from typing import cast

from robots.agent._own_policy import OwnPolicy, open_controller
from robots.agent._real_time import Metronome
from robots.agent.agent import connect
from robots.agent.continuous import DEFAULT_RATE_HZ, ContinuousRobot, OtherSettingsError
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.tasks.spec import HasCameras, Task

__all__ = ["DEFAULT_RATE_HZ", "OtherSettingsError", "SimulatedRobot"]


class SimulatedRobot(ContinuousRobot):
    """An agent whose environment is the task's simulator."""

    def __init__(
        self,
        server: Server,
        task: Task,
        journals: Path,
        rate_hz: float = DEFAULT_RATE_HZ,
        *,
        policy: OwnPolicy | None = None,
        policy_timeout_s: float | None = None,
        real_time: bool = False,
    ) -> None:
        """`robots.join` explains `policy`, `policy_timeout_s` and `real_time`."""
        env = task.simulator()
        controller = open_controller(policy, policy_timeout_s, task, env)
        link = connect(server, task, checkpoint=controller.checkpoint if controller else "")
        screen = Screen(link, task, cast(HasCameras, env), getattr(env, "steering", None))
        metronome = Metronome(task, rate_hz, screen.steering) if real_time else None
        supervisor = RemoteSupervisor(link, screen, task, 1 / rate_hz, metronome)
        super().__init__(server, task, journals, link, env, screen, supervisor, controller)
