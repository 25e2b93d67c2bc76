"""A scripted participant, for dry runs of a study."""

from robots.scripted import ScriptedSupervisor, WatchfulScript
from robots.study.lockstep import Input, Lockstep
from robots.tasks.spec import Task
from thrifty.algorithms import Algorithm
from thrifty.episode import Reason
from thrifty.supervisor import Command, Drive


class ScriptedParticipant:
    """Chooses a participant's inputs by script. While it drives, it watches no other robot."""

    def __init__(self, task: Task, algorithm: Algorithm, robots: int) -> None:
        script = WatchfulScript if algorithm is Algorithm.HG else ScriptedSupervisor
        self._scripts = [script(task) for _ in range(robots)]
        self._watched_at = -1

    def choose(self, fleet: Lockstep) -> Input:
        if (held := fleet.held) is not None:
            self._watched_at = fleet.ticks
            answer = self._scripts[held].drive(fleet.robots[held].situation, Reason.TAKEOVER)
            if isinstance(answer, Drive):
                return Input("tick", action=tuple(answer.action.tolist()))
            return Input("hand_back")
        if self._watched_at != fleet.ticks:
            self._watched_at = fleet.ticks
            for index, (script, robot) in enumerate(zip(self._scripts, fleet.robots, strict=True)):
                if script.watch(robot.situation) is Command.TAKE_OVER:
                    return Input("take", index)
        return Input("tick")
