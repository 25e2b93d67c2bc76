"""The main loop of a live robot, which runs one episode after another with the newest policy."""

import errno
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
from filelock import FileLock, Timeout

from robots import protocol
from robots._lab_control import LabController
from robots.agent._ahead import AheadPilot
from robots.agent._disk_space import RoomToStart
from robots.agent._episode_env import EpisodeEnv, _Opening
from robots.agent._process_tuning import tune_for_real_time
from robots.agent._retries import Attempt, Retries
from robots.agent.journal import Journal, _BackgroundJournal, finish_abandoned
from robots.agent.link import Link
from robots.agent.policies import _PolicyFetcher
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import PING_S, Server
from robots.agent.uploader import Uploader
from robots.sight import Sight
from robots.tasks import TASKS
from robots.tasks.description import describe
from robots.tasks.spec import Task
from thrifty.algorithms import Algorithm
from thrifty.arrays import Floats, Observations
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Actor, Aftermath, Kind, Outcome, Reason, Step
from thrifty.errors import ThriftyError
from thrifty.gates import FixedGate, Gate, make_gate
from thrifty.loop import Assessor, NoPolicy, _Transition, run_episode
from thrifty.pilot import LabPilot, Pilot
from thrifty.policy import FORMAT_VERSION, Policy
from thrifty.retry import RetryGate
from thrifty.supervisor import Command

logger = logging.getLogger(__name__)

POLICY_RETRY_S = 2
LAST_UPLOAD_S = 3
JOURNAL_LOCK_S = 5


class _InterruptedError(Exception):
    """The episode must end now, although the lab's policy has not answered."""


def connect(
    server: Server,
    task: Task,
    ping_s: float = PING_S,
    *,
    is_real: bool = False,
    has_hold: bool = False,
    places: str | None = None,
    checkpoint: str = "",
) -> Link:
    """Return a link to the server, not yet started. `protocol.Hello` explains the options."""
    hello = protocol.Hello(
        protocol=protocol.VERSION,
        task=task.name,
        observation_size=task.observation_size,
        action_size=task.action_size,
        description=None if TASKS.get(task.name) is task else describe(task),
        is_real=is_real or task.is_real,
        has_hold=has_hold,
        places=places,
        policy_format=FORMAT_VERSION,
        knows_ceiling=True,
        checkpoint=checkpoint,
    )
    if len(protocol.encode(hello)) > (limit := protocol.MAX_ROBOT_TEXT_CHARACTERS):
        raise ThriftyError(
            f"The description of {task.name} is over the limit of {limit:,} characters. Give its "
            "parts and columns shorter names."
        )
    return Link(server, hello, ping_s)


class Agent(ABC):
    """The base class of simulated robots, real robots and gateways."""

    _uploader: Uploader  # Set while the robot works.

    def __init__(
        self,
        server: Server,
        task: Task,
        journals: Path,
        link: Link,
        env: gymnasium.Env[Any, Floats],
        screen: Screen,
        supervisor: RemoteSupervisor,
        controller: LabController | None = None,
    ) -> None:
        """With a `controller`, the lab's policy acts, and the server's scores and corrects it."""
        self._controller = controller
        if controller:
            controller.while_waiting = self._leave_if_interrupted
        self._server = server
        self._task = task
        self._journals = journals
        self._has_room = RoomToStart(journals)
        self._link = link
        self._env = env
        self._screen = screen
        self._supervisor = supervisor
        self._metronome = supervisor._metronome
        # In real time, a lab's policy and our own each get a thread, which starts on first use.
        self._threads = ThreadPoolExecutor(1, "chunks"), ThreadPoolExecutor(1, "scores")
        self._api = server.api()
        self._policies = _PolicyFetcher(self._api, task, journals.parent / "encoders")
        self._policy: Policy | None = None
        self._sight: Sight | None = None
        self._budget = Budget(0)
        self._algorithm = Algorithm.THRIFTY
        self._retries = Retries(link.hello.is_real is True)

    @abstractmethod
    def _wait_for_work(self) -> Kind | None:
        """Return the kind of the next episode once it is due, or None once stopped."""

    @abstractmethod
    def _run_episode(self, kind: Kind, journal: Journal) -> None:
        """Run the episode with `_play`, and then either call `_finish` or discard the journal."""

    def run(self) -> None:
        """Work until `stop`. Raises `ThriftyError` if the server turns the robot away."""
        self._link.start()
        try:
            while not (orders := self._link.orders).stop and not self._link.identity:
                self._link.wait(orders)
            if identity := self._link.identity:
                logger.info("Connected to %s as %s.", self._server.url, identity.name)
                self._work_from(self._journals / str(identity.uid))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise ThriftyError(
                f"The disk of {self._journals} is full, so the robot stops."
            ) from error
        finally:
            self._link.close()
            for thread in self._threads:
                thread.shutdown(wait=False, cancel_futures=True)
            self._api.close()
            if self._controller:
                self._controller.close()
            self._env.close()
        if self._link.refusal:
            raise self._link.refusal

    def stop(self) -> None:
        self._link.stop()

    def _work_from(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # A process that this one replaced may still be closing its journal.
            lock = FileLock(folder / "lock").acquire(timeout=JOURNAL_LOCK_S)
        except Timeout:
            raise ThriftyError(
                "Another process on this machine is already running this robot."
            ) from None
        with lock:
            finish_abandoned(folder)
            self._uploader = uploader = Uploader(self._server, folder)
            open_journal = _BackgroundJournal if self._metronome else Journal
            if self._metronome:
                tune_for_real_time()
            try:
                while kind := self._wait_for_work():
                    journal = open_journal(
                        folder, kind, self._supervisor.policy_version, self._task
                    )
                    try:
                        self._run_episode(kind, journal)
                    finally:  # Also on Ctrl-C.
                        journal._drain()
                    self._screen.sentence = ""
                    uploader.wake()
            finally:
                finish_abandoned(folder)  # Ctrl-C or an error leaves the last journal open.
                uploader.close(LAST_UPLOAD_S)

    def _take_up(self, directive: protocol.Directive) -> Kind:
        self._algorithm = directive.algorithm
        learns = directive.mode == "training" and self._algorithm != Algorithm.BC
        return Kind.ONLINE if learns else Kind.DEPLOYED

    def _update_policy(self, version: int | None) -> None:
        if version is None or version == self._supervisor.policy_version:
            return
        if fetched := self._policies.fetch(version):
            self._policy, self._sight = fetched.policy, fetched.sight
            self._supervisor.policy_version = version

    def _current_budget(self) -> Budget:
        if directive := self._link.standing:
            self._budget.change(directive.alpha, directive.budget_mode)
        return self._budget

    @property
    def _can_act(self) -> bool:
        return bool(self._policy or self._controller)

    def _gate(self, kind: Kind) -> Gate:
        if kind is Kind.DEMONSTRATION or not self._can_act:
            return FixedGate(Reason.DEMONSTRATION)
        if kind is Kind.ROLLOUT:
            return FixedGate(Reason.NONE)
        if not self._policy:
            return Gate(GateConfig())  # With no scores, it asks only if the lab's policy breaks.
        config = self._retries.record.gate_config(GateConfig(), kind)
        return make_gate(
            self._algorithm,
            self._policy.calibration,
            self._current_budget,
            self._metronome.gate_config(config) if self._metronome else config,
            self._task.pose,
            adds_noise=not self._link.hello.is_real,
        )

    def _assessor(self) -> Assessor:
        return self._policy or NoPolicy(self._task.action_size)

    def _lab_pilot(self, kind: Kind, cap: Callable[[Floats], Floats] | None) -> LabPilot | None:
        if not self._controller or kind is Kind.DEMONSTRATION:
            return None
        return LabPilot(self._controller, self._task.action_size, self._policy, cap)

    def _leave_if_interrupted(self) -> None:
        """Stop waiting for a slow policy if the robot must hold, or the program must end."""
        if self._link.orders.stop or self._supervisor._before_watching() is Command.INTERRUPT:
            raise _InterruptedError

    def _play(self, kind: Kind, journal: Journal) -> Outcome:
        supervisor = self._supervisor
        self._screen.is_demonstration = kind is Kind.DEMONSTRATION
        supervisor.was_discarded = False

        failed = self._due_retry(kind)
        attempt = self._retries.begin(kind, supervisor.policy_version, failed)
        may_be_retried = kind is Kind.ONLINE and self._budget.mode is BudgetMode.CEILING

        def note_start(observation: Observations) -> None:
            self._retries.note_start(observation, self._photograph() if may_be_retried else None)
            if failed:
                self._have_scene_set_up(failed)

        env = EpisodeEnv(self._env, journal, self._screen, note_start, self._metronome, self._hold)
        cap = steering.capped if (steering := self._screen.steering) else None
        if pilot := self._lab_pilot(kind, cap):
            supervisor.report("autonomous")  # Its first answer may take a minute.

        def record(step: Step) -> None:
            attempt.was_helped |= step.actor is not Actor.ROBOT
            if pilot and not self._policy and self._algorithm.uses_alpha:
                step = replace(step, alpha=self._current_budget().alpha)  # No threshold tells it.
            if self._metronome and step.picture_age_s is None:
                step = replace(step, picture_age_s=math.nan)
            journal.record(replace(step, seconds=supervisor.lap().seconds, time_s=env.acted_on_s))
            # Only a step brings a new observation, so this is the first chance to plan afresh.
            if pilot and supervisor._take_pause():
                pilot.note_switch()

        supervisor.lap()  # The time between episodes belongs to neither.
        supervisor._take_pause()
        policy: Assessor | Pilot = pilot or self._assessor()
        gate = self._gate(kind)
        gate = RetryGate(self._current_budget, gate) if failed else gate
        read, see = self._task.read_parts, self._sight.see if self._sight else None
        if self._metronome:
            clock, size = self._metronome.clock, self._task.action_size
            policy = AheadPilot(pilot or Pilot(self._assessor()), see, size, clock, self._threads)
            see = None
        while True:
            try:
                outcome = run_episode(
                    env, policy, gate, supervisor, record, attempt.seed, cap, read, see, env.hold
                )
            except _InterruptedError:
                return Outcome.INTERRUPTED
            attempt.expects_help = gate.expects_help
            if env.ended_while_holding and journal.last_step:
                journal.last_step = replace(journal.last_step, outcome=outcome)
            if not (newer := self._look_again()):
                return outcome
            env.begin_again_with(newer)

    def _finish(self, journal: Journal, outcome: Outcome, aftermath: Aftermath) -> None:
        journal.finish(outcome, aftermath)
        self._retries.note_outcome(outcome)
        if self._due_retry(Kind.ONLINE):
            self._supervisor._keep_replay()

    def _due_retry(self, kind: Kind) -> Attempt | None:
        version = self._supervisor.policy_version
        return self._retries.due(kind, version, self._algorithm, self._current_budget())

    def _hold(self) -> _Transition | None:
        """Hold still for one tick. A simulator needs no step for that, and returns None."""
        return None

    # A simulator restores a start from its seed. A real robot overrides these, to ask a person.

    def _photograph(self) -> bytes | None:
        """Return a JPEG of the scene, from which a person could set it up again."""
        return None

    def _have_scene_set_up(self, failed: Attempt) -> None:
        """Prepare for a person to restore the start of `failed`, just after the reset."""
        return

    def _look_again(self) -> _Opening | None:
        """Return a newer first observation, if the loop was left before step 0 to get one."""
        return None
