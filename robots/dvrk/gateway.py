"""Runs a real dVRK as one more robot. A person starts and judges every episode."""

import contextlib
import threading
from pathlib import Path

from robots.actions import BadActionError
from robots.agent._retries import Attempt
from robots.agent.agent import POLICY_RETRY_S, Agent, connect
from robots.agent.journal import Journal
from robots.agent.screen import Screen
from robots.agent.server import REAL_PING_S, Server
from robots.dvrk.desk import Desk
from robots.dvrk.env import DvrkEnv
from robots.dvrk.interlock import HeldError
from robots.dvrk.rosbridge import check_url
from robots.dvrk.supervisor import GatewaySupervisor
from robots.protocol import GatewayStage, Operate
from robots.tasks.cable_routing import DVRK_CABLE_ROUTING
from thrifty.episode import Kind, Outcome
from thrifty.loop import NoPolicy

PING_S = REAL_PING_S
LIVE_PICTURE_S = 0.25
_VERDICTS = {"success": Outcome.SUCCESS, "failure": Outcome.FAILURE}
_JUDGED = (Outcome.SUCCESS, Outcome.FAILURE, Outcome.GAVE_UP)
_STAGES: dict[Kind, GatewayStage] = {Kind.ROLLOUT: "rollout", Kind.DEMONSTRATION: "demonstration"}


class Gateway(Agent):
    """The agent that connects a dVRK, through rosbridge, to the server."""

    _supervisor: GatewaySupervisor
    _env: DvrkEnv

    def __init__(
        self, server: Server, rosbridge_url: str, journals: Path, recalibrate: bool = False
    ) -> None:
        check_url(rosbridge_url)
        task = DVRK_CABLE_ROUTING
        link = connect(server, task, PING_S)
        self._desk = desk = Desk(link, rosbridge_url, recalibrate)
        env = DvrkEnv(lambda: desk.site.interlock)
        screen = Screen(link, task, env)
        super().__init__(
            server, task, journals, link, env, screen, GatewaySupervisor(link, screen, task, desk)
        )
        self._no_episode = NoPolicy(task.action_size).situation()

    def run(self) -> None:
        done = threading.Event()

        def keep_picture_live() -> None:
            while not done.wait(LIVE_PICTURE_S):
                self._screen.refresh()

        threading.Thread(target=keep_picture_live, name="pictures", daemon=True).start()
        self._desk.site.start()
        try:
            super().run()
        finally:
            done.set()
            self._desk.site.close()

    def _wait_for_work(self) -> Kind | None:
        self._desk.enter("idle")
        self._screen.is_demonstration = False
        while not (orders := self._link.orders).stop:
            if orders.directive:
                self._update_policy(orders.directive.policy_version)
                self._show_start(self._due_retry(self._take_up(orders.directive)))
            with contextlib.suppress(HeldError):
                if (kind := self._serve()) and self._may_record():
                    self._show_start(None)
                    self._desk.enter(_STAGES.get(kind, "working"))
                    return kind
            self._supervisor.refuse_lease()
            self._report_rest()
            self._screen.show(self._no_episode)
            self._link.wait(orders, POLICY_RETRY_S)
        return None

    def _may_record(self) -> bool:
        """Return whether the disk has room for an episode. If not, hold the arm with that cause."""
        if not (has_room := self._has_room()) and (interlock := self._desk.armed):
            interlock.hold("The gateway's disk is nearly full. Make room on it, and arm again.")
        return has_room

    def _show_start(self, failed: Attempt | None) -> None:
        """Show a failed start, if any, so that a person can restore it before the episode."""
        self._screen._start_picture = failed.picture if failed else None
        self._desk._wants_demonstration = failed is not None

    def _photograph(self) -> bytes | None:
        return self._screen._main_picture(self._env.render_camera)

    def _report_rest(self) -> None:
        self._supervisor.report("ready" if self._desk.armed else "held")

    def _serve(self) -> Kind | None:
        """Do what a person has asked for, and return the kind of episode that they started."""
        desk, supervisor, orders = self._desk, self._supervisor, self._link.orders
        if (interlock := desk.site.interlock) and interlock.state == "arming":
            self._report_rest()
            interlock.arm()
        asked = desk.take_command()
        if not desk.armed or not orders.directive:
            return None
        if asked and asked.command == "jog":
            self._jog(asked)
            return None
        if desk.site.limits is None:
            return None
        command, lease = asked.command if asked else None, supervisor.lease(orders)
        supervisor.is_console_demonstration = command == "console" and desk.status().has_console
        if supervisor.is_console_demonstration or (lease and lease.purpose == "demonstration"):
            return Kind.DEMONSTRATION
        if self._policy and command == "rollout":
            return Kind.ROLLOUT
        return self._take_up(orders.directive) if self._policy and command == "work" else None

    def _jog(self, asked: Operate) -> None:
        self._desk.enter("jogging")
        try:
            self._report_rest()
            if interlock := self._desk.armed:
                interlock.move(asked.step)
                interlock.capture()  # A triggered camera would go on showing the old place.
        finally:
            self._desk.enter("idle")

    def _run_episode(self, kind: Kind, journal: Journal) -> None:
        desk, supervisor = self._desk, self._supervisor
        supervisor.release_console()
        outcome = Outcome.INTERRUPTED
        try:
            outcome = self._play(kind, journal)
        except BadActionError as error:
            if interlock := desk.armed:
                interlock.hold(str(error))
        except HeldError:
            pass
        aftermath = supervisor.lap()
        supervisor.release_console()
        is_discarded = supervisor.was_discarded
        supervisor.end_lease(
            "discarded" if is_discarded else outcome.value if desk.armed else "held",
            journal.name if journal.steps and outcome in _JUDGED and not is_discarded else None,
        )
        self._screen.show(self._no_episode)
        if journal.steps and outcome not in _JUDGED and not is_discarded:
            verdict = self._ask_for_verdict("review" if kind is Kind.DEMONSTRATION else "verdict")
            outcome, is_discarded = _VERDICTS.get(verdict, outcome), verdict == "discard"
        if is_discarded:
            journal.discard()
        else:
            self._finish(journal, outcome, aftermath)

    def _ask_for_verdict(self, stage: GatewayStage) -> str:
        """Wait for a person's verdict on an episode. Return "end" if the gateway is stopped."""
        self._desk.enter(stage)
        while not (orders := self._link.orders).stop:
            if asked := self._desk.take_command():
                return asked.command
            self._supervisor.refuse_lease()
            self._supervisor.report("review")
            self._link.wait(orders)
        return "end"
