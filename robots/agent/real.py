"""A lab's own hardware. It holds on Stop, a dropped link or a fault, until a person resumes it."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from robots._lab_control import LabController
from robots.actions import FaultError
from robots.agent._episode_env import _Opening
from robots.agent._real_time import Metronome
from robots.agent._retries import Attempt
from robots.agent.agent import connect
from robots.agent.continuous import ContinuousRobot
from robots.agent.guarded_env import GuardedEnv
from robots.agent.journal import Journal
from robots.agent.latch import Latch
from robots.agent.link import Link, Orders
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import REAL_PING_S, Server
from robots.protocol import Choice, Ending, Grant, Hold, LeaseEnded, Operate, RobotState, Stop
from robots.tasks import places
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.spec import Task
from thrifty.episode import Kind, Outcome, Reason
from thrifty.loop import NoPolicy, _Transition
from thrifty.supervisor import Command, Drive, Situation

logger = logging.getLogger(__name__)

STOP_FILE = "stopped"


class RealRobot(ContinuousRobot):
    """An agent whose environment is real hardware. `robots.join` runs one."""

    _supervisor: "_RealSupervisor"
    _env: GuardedEnv

    def __init__(
        self,
        server: Server,
        task: Task,
        env: AdaptedEnv,
        journals: Path,
        rate_hz: float,
        controller: LabController | None = None,
        metronome: Metronome | None = None,
    ) -> None:
        kinds, hint = env.action_kinds, None
        if not env.steering.has_hold:
            hint = places.places_in_description(env.range, task.axes, kinds, env.reader.bounds)
        # Zero is known to keep stated changes still, so the server need not guess either.
        has_hold = env.steering.has_hold or bool(kinds and not hint)
        if hint:
            logger.warning("Nobody may drive this robot. %s %s", hint, places.ADVICE)
        elif not has_hold:
            logger.warning("With no `hold=`, robots.join takes an action of zero to mean stay.")
        checkpoint = controller.checkpoint if controller else ""
        link = connect(
            server,
            task,
            REAL_PING_S,
            is_real=True,
            has_hold=has_hold,
            places=hint,
            checkpoint=checkpoint,
        )
        self._latch, self._is_drivable = Latch(link.wake), not hint
        guarded = GuardedEnv(env, self._latch, metronome.native_hold if metronome else None)
        screen = Screen(link, task, guarded, env.steering, is_live=True)
        supervisor = _RealSupervisor(
            link, screen, task, 1 / rate_hz, self._latch, not hint, guarded._hold_still, metronome
        )
        super().__init__(server, task, journals, link, guarded, screen, supervisor, controller)
        self._no_episode = NoPolicy(task.action_size).situation()
        link.on_command, link.on_drop = self._obey, self._latch.lose_link

    def _obey(self, message: Operate | Stop) -> None:
        """Hold the robot on Stop, from the link's thread, so that a busy loop cannot delay it."""
        if isinstance(message, Stop):
            self._open_latch()
            self._latch.stop(message)
            self._supervisor.confirm_if_at_rest()

    def _open_latch(self) -> None:
        assert self._link.identity
        self._latch.keep_in(self._journals / str(self._link.identity.uid) / STOP_FILE)

    def _wait_for_work(self) -> Kind | None:
        self._open_latch()
        return super()._wait_for_work()

    def _due_episode(self, orders: Orders) -> Kind | None:
        if self._latch.follow(orders.directive):
            self._supervisor.report("autonomous")  # Before reset(), which may move it for long.
        if self._latch.hold:
            self._supervisor.report("held")
        elif kind := super()._due_episode(orders):
            return kind
        self._screen.is_demonstration = False
        self._screen.show(self._no_episode)
        return None

    def _play(self, kind: Kind, journal: Journal) -> Outcome:
        outcome = Outcome.INTERRUPTED
        self._supervisor.set_at_rest(False)
        try:
            if self._prepare(kind):
                outcome = super()._play(kind, journal)
        except FaultError as fault:
            self._latch.trip(str(fault))
        finally:  # Also on Ctrl-C.
            self._supervisor.end_set_up()
            self._env.end_episode(outcome is Outcome.INTERRUPTED or bool(self._latch.hold))
            self._supervisor.set_at_rest(True)
        return outcome

    def _prepare(self, kind: Kind) -> bool:
        """Move to the start pose, one small move each tick. Return False if interrupted."""
        if not self._metronome:
            return True
        for _ in self._env._prepare(kind is Kind.DEMONSTRATION):
            self._screen.show(self._no_episode)
            while not self._metronome.clock.take_tick():
                self._screen.wait(self._link.orders, self._metronome.clock.left_s())
            if self._link.orders.stop or self._supervisor.is_paused:
                return False
        return True

    def _hold(self) -> _Transition:
        return self._env._hold()

    def _photograph(self) -> bytes | None:
        # With no picture there is no retry, which a robot that nobody may drive must not ask for.
        return self._screen._main_picture(self._env._render_unasked) if self._is_drivable else None

    def _have_scene_set_up(self, failed: Attempt) -> None:
        self._screen._start_picture = failed.picture

    def _look_again(self) -> _Opening | None:
        wants_look, self._supervisor.wants_look = self._supervisor.wants_look, False
        return self._env._look_again() if wants_look else None


class _RealSupervisor(RemoteSupervisor):
    def __init__(
        self,
        link: Link,
        screen: Screen,
        task: Task,
        step_period_s: float,
        latch: Latch,
        is_drivable: bool,
        hold_still: Callable[[], bool],
        metronome: Metronome | None = None,
    ) -> None:
        super().__init__(link, screen, task, step_period_s, metronome)
        self._latch, self._is_drivable = latch, is_drivable
        self._hold_still = hold_still
        self._is_at_rest = True
        self._reporting = threading.RLock()
        self.wants_look = False  # It has left the loop at step 0, for a newer observation.
        self._is_scene_touched = False  # Someone has taken the request, and may be setting it up.
        self._put_off: Drive | Command | None = None  # Their answer, until after that look.

    @property
    def _is_setting_up(self) -> bool:
        return self._screen._start_picture is not None

    def end_set_up(self) -> None:
        self._screen._start_picture = self._put_off = None
        self._is_scene_touched = self.wants_look = False

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        """Get the driver's answer. If a person has reset the scene, observe again before acting."""
        if self._metronome:  # A real-time robot observes at every tick anyway.
            chosen = super().drive(situation, reason)
            if chosen is not Command.HOLD:
                self.end_set_up()
            return chosen
        has_just_broken = self._is_alone and reason is Reason.BROKEN and situation.assessment.fault
        if has_just_broken and not self._hold_still():
            return Command.INTERRUPT
        answer, self._put_off = self._put_off, None
        if isinstance(answer, Drive) and not self._is_driver_still_there():
            answer = None
        if not answer:
            answer = super().drive(situation, reason)
            goes_on = isinstance(answer, Drive) or answer is Command.HAND_BACK
            if goes_on and self._is_scene_touched:
                self._put_off, self.wants_look = answer, True
                return Command.INTERRUPT
        if not self.wants_look:
            self.end_set_up()
        return answer

    def _is_driver_still_there(self) -> bool:
        return not self.is_paused and self.lease(self._link.orders) == self._driver

    def _release(self, choice: Choice, is_demonstration: bool) -> Command | None:
        if choice == "keep" and self._is_setting_up and not self._metronome:
            self.wants_look = True
            return Command.INTERRUPT
        return super()._release(choice, is_demonstration)

    def _patience_left_s(self, patient_from_s: float) -> float | None:
        """Wait without limit once someone may have their hands in the scene."""
        return None if self._is_scene_touched else super()._patience_left_s(patient_from_s)

    def set_at_rest(self, is_at_rest: bool) -> None:
        """Record whether `step()` or `reset()` has returned. Only then is a hold reported."""
        with self._reporting:
            self._is_at_rest = is_at_rest
            self.confirm_if_at_rest()

    def confirm_if_at_rest(self) -> None:
        with self._reporting:
            if self._hold():
                self.report("held")

    def report(self, state: RobotState) -> None:
        with self._reporting:
            if self._hold():
                state, self._request = "held", None
            super().report(state)

    def lease(self, orders: Orders) -> Grant | None:
        lease = super().lease(orders)
        if lease and (self._latch.hold or not self._is_drivable):
            self._ended_lease = lease.id
            ending: Ending = "held" if self._latch.hold else "refused"
            self._link.send(LeaseEnded(lease=lease.id, ending=ending))
            return None
        self._is_scene_touched |= bool(lease) and self._is_setting_up
        return lease

    def end_lease(self, ending: Ending, journal: str | None = None) -> None:
        is_cut_short = self._latch.hold and ending == "interrupted"
        super().end_lease("held" if is_cut_short else ending, journal)

    def _hold(self) -> Hold | None:
        return self._latch.hold if self._is_at_rest else None

    def _before_watching(self) -> Command | None:
        return Command.INTERRUPT if self._latch.hold else None

    def _before_driving(self, situation: Situation, reason: Reason) -> Drive | Command | None:
        return self._before_watching()
