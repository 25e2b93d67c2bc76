"""A live robot: one episode after another, each with the newest policy."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import cast

import httpx
from filelock import FileLock, Timeout

from robots import protocol
from robots.agent.journal import Journal, finish_abandoned
from robots.agent.link import Link
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.agent.uploader import Uploader
from robots.tasks.spec import HasCameras, Task
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget
from thrifty.config import GateConfig
from thrifty.episode import Kind, Outcome, Reason, Step
from thrifty.errors import BadDataError, ThriftyError
from thrifty.gates import FixedGate, Gate, make_gate
from thrifty.loop import Assessor, NoPolicy, run_episode
from thrifty.policy import Policy, load_policy
from thrifty.supervisor import Situation

logger = logging.getLogger(__name__)

DEFAULT_RATE_HZ = 8.0  # Of steps taken alone; about the pace at which a person drives.
POLICY_RETRY_S = 2
LAST_UPLOAD_S = 3
JOURNAL_LOCK_S = 5


class Agent:
    def __init__(
        self, server: Server, task: Task, journals: Path, rate_hz: float = DEFAULT_RATE_HZ
    ) -> None:
        hello = protocol.Hello(
            protocol=protocol.VERSION,
            task=task.name,
            observation_size=task.observation_size,
            action_size=task.action_size,
        )
        self._server = server
        self._task = task
        self._journals = journals
        self._link = Link(server, hello)
        self._env = task.make_env()
        self._screen = Screen(self._link, task, cast(HasCameras, self._env))
        self._supervisor = RemoteSupervisor(self._link, self._screen, task, 1 / rate_hz)
        self._api = server.api()
        self._policy: Policy | None = None
        self._budget = Budget(0)
        self._algorithm = Algorithm.THRIFTY

    def run(self) -> None:
        """Work until `stop`. Raises `ThriftyError` if the server turns the robot away."""
        self._link.start()
        try:
            while not (orders := self._link.orders).stop and not self._link.identity:
                self._link.wait(orders)
            if identity := self._link.identity:
                logger.info("Connected to %s as %s.", self._server.url, identity.name)
                self._work_from(self._journals / str(identity.uid))
        finally:
            self._link.close()
            self._api.close()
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
            raise ThriftyError("Another process on this machine runs this robot.") from None
        with lock:
            finish_abandoned(folder)
            uploader = Uploader(self._server, folder)
            while kind := self._wait_for_work():
                self._run_episode(kind, folder)
                uploader.wake()
            uploader.close(LAST_UPLOAD_S)

    def _wait_for_work(self) -> Kind | None:
        """No episode starts while the link is down, so journals cannot pile up."""
        while not (orders := self._link.orders).stop:
            if orders.directive:
                self._update_policy(orders.directive.policy_version)
                lease = self._supervisor.lease(orders)
                if orders.directive.paused:
                    self._supervisor.report("paused")
                elif lease and lease.purpose == "demonstration":
                    return Kind.DEMONSTRATION
                elif self._policy:
                    self._algorithm = orders.directive.algorithm
                    learns = orders.directive.mode == "training" and self._algorithm != Algorithm.BC
                    return Kind.ONLINE if learns else Kind.DEPLOYED
                else:
                    self._supervisor.report("no_policy")
            self._link.wait(orders, POLICY_RETRY_S)
        return None

    def _update_policy(self, version: int | None) -> None:
        if version is None or version == self._supervisor.policy_version:
            return
        try:
            response = self._api.get(f"policies/{self._task.name}/{version}/weights")
            self._policy = load_policy(response.raise_for_status().content, self._task.features)
            self._supervisor.policy_version = version
        except (httpx.HTTPError, BadDataError) as error:
            logger.warning("Cannot load policy version %s: %s", version, error)

    def _current_budget(self) -> Budget:
        if directive := self._link.standing:
            self._budget.change(directive.alpha, directive.budget_mode)
        return self._budget

    def _gate(self, is_demonstration: bool) -> Gate:
        if is_demonstration or not self._policy:
            return FixedGate(Reason.DEMONSTRATION)
        calibration, pose = self._policy.calibration, self._task.pose
        return make_gate(self._algorithm, calibration, self._current_budget, GateConfig(), pose)

    def _run_episode(self, kind: Kind, folder: Path) -> None:
        supervisor = self._supervisor
        is_demonstration = self._screen.is_demonstration = kind is Kind.DEMONSTRATION
        policy: Assessor = self._policy or NoPolicy(self._task.action_size)
        gate = self._gate(is_demonstration)
        journal = Journal(folder, kind, supervisor.policy_version)
        supervisor.was_discarded = False

        def record(step: Step) -> None:
            journal.record(replace(step, seconds=supervisor.lap().seconds))

        supervisor.lap()  # The time between episodes belongs to neither.
        outcome = run_episode(self._env, policy, gate, supervisor, record)
        aftermath = supervisor.lap()

        ending: protocol.Ending = outcome.value
        if (last := journal.last_step) and last.outcome:
            final = Situation(
                step=journal.steps,
                observation=last.next_observation,
                last_action=last.action,
                assessment=policy.assess(last.next_observation),
                thresholds=gate.thresholds(),
            )
            if is_demonstration:
                self._review(final, outcome)
                ending = "kept"
            else:
                self._screen.show(final, outcome=outcome)
        if supervisor.was_discarded:
            journal.discard()
            ending = "discarded"
        else:
            journal.finish(outcome, aftermath)
        supervisor.end_lease(ending)

    def _review(self, final: Situation, outcome: Outcome) -> None:
        """Wait for keep or discard. If the driver leaves first, their work is kept."""
        self._supervisor.report("review")
        while not (orders := self._link.orders).stop and (lease := self._supervisor.lease(orders)):
            self._screen.show(final, lease.id, outcome)
            received = self._link.wait(orders)
            if isinstance(received, protocol.Release) and received.lease == lease.id:
                self._supervisor.was_discarded = received.choice == "discard"
                return
