"""Connects to the arm, camera and console that a site profile describes."""

import contextlib
import time
from collections.abc import Callable

from robots.dvrk.camera import RosCamera
from robots.dvrk.console import Console
from robots.dvrk.crtk import Arm, Guard
from robots.dvrk.preflight import find_problems
from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import LOST, Rosbridge, RosError
from robots.dvrk.tool_arm import ToolArm

MATCHING_S = 1.0  # Nothing acknowledges an advertisement, and what is sent before it is lost.


class PreflightError(RosError):
    """The site is not as its profile says. `problems` has a sentence for each difference."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__(" ".join(problems))
        self.problems = problems


class Rig:
    """A connected dVRK. Connecting sends no command, and raises `RosError` if a check fails."""

    def __init__(self, url: str, profile: Profile, on_pedal: Callable[[], None]) -> None:
        self.profile = profile
        with contextlib.ExitStack() as undo:
            ros = undo.enter_context(contextlib.closing(Rosbridge(url)))
            if problems := find_problems(ros, profile):
                raise PreflightError(problems)
            self._links = ros, undo.enter_context(contextlib.closing(Rosbridge(url)))
            self.arm = ToolArm(ros, profile)
            self.camera = RosCamera(self._links[1], profile)
            setup = profile.console
            self.console = Console(ros, profile, setup, on_pedal) if setup else None
            time.sleep(MATCHING_S)
            self._try_everything()
            self.close = undo.pop_all().close

    @property
    def is_open(self) -> bool:
        return all(link.is_open for link in self._links)

    @property
    def arms(self) -> list[Arm]:
        return [self.arm, self.console.master] if self.console else [self.arm]

    def fault(self) -> str | None:
        if not self.is_open:
            return LOST
        return next(filter(None, map(Arm.fault, self.arms)), None) or self.camera.fault()

    def power_up(self, guard: Guard) -> None:
        if self.console:
            self.console.power_up(guard)
        self.arm.power_up(guard)
        guard.send(lambda: self.arm.set_speed_ratio(self.profile.limits.speed_ratio))
        self.arm.wait_for_streams(guard)

    def hold(self) -> None:
        """Stop every arm. If the link is lost, a move under way ends by itself within 1 cm."""
        with contextlib.suppress(RosError):
            for arm in self.arms:
                arm.hold()

    def _try_everything(self) -> None:
        problems = []
        for attempt in (*(arm.fetch_state for arm in self.arms), self.camera.capture):
            try:
                attempt()
            except (RosError, LookupError, TypeError) as error:
                problems.append(str(error))
        if fault := self.arm.cannula_fault():  # An arm that is not homed is checked on arming.
            problems.append(fault)
        if problems:
            raise PreflightError(problems)
