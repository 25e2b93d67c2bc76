"""Keeps the gateway connected to the dVRK that the server's site profile describes."""

import contextlib
import logging
import threading
from collections.abc import Callable

from robots.dvrk.base_frame import CalibratedFrame
from robots.dvrk.envelope import Envelope, JogEnvelope, TableEnvelope, UnsafeError
from robots.dvrk.interlock import Interlock
from robots.dvrk.profile import Limits, Profile
from robots.dvrk.rig import PreflightError, Rig
from robots.dvrk.rosbridge import LOST, RosError

logger = logging.getLogger(__name__)

CHECK_S = 0.1
RETRY_S = 1.0
LIMITS_CHANGED = (
    "The profile's limits or calibration have changed. Restart the gateway to use them."
)


class SiteKeeper:
    """Reconnects when the link or the profile changes. Each new connection starts held."""

    def __init__(
        self,
        url: str,
        recalibrate: bool,
        profile: Callable[[], Profile | None],
        on_hold: Callable[[str], None],
        on_news: Callable[[], None],
    ) -> None:
        self.interlock: Interlock | None = None
        self.problems: tuple[str, ...] = ("The preflight check has not finished.",)
        self.limits: Limits | None = None  # None while calibrating. Once set, they never change.
        self._url = url
        self._recalibrate = recalibrate
        self._profile = profile
        self._on_hold = on_hold
        self._on_news = on_news
        self._first: Profile | None = None
        self._jog_envelope = JogEnvelope()
        self._jog_frame = CalibratedFrame()
        self._closing = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._keep, name="site", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        self._disconnect("The gateway was stopped.")

    def _keep(self) -> None:
        while not self._closing.wait(CHECK_S):
            profile, interlock = self._profile(), self.interlock
            if interlock and not interlock.rig.is_open:
                self._disconnect(LOST)
            elif interlock and interlock.rig.profile != profile:
                self._disconnect("The site profile has changed.")
            elif profile and not interlock:
                self._report(self._connect(profile))
                if self.problems:
                    self._closing.wait(RETRY_S)

    def _connect(self, profile: Profile) -> list[str]:
        self._first = self._first or profile
        table = profile.limits.table
        if (
            not self.limits
            and table
            and not (self._recalibrate and table == self._first.limits.table)
        ):
            self.limits = profile.limits
        if self.limits and self.limits != profile.limits:
            return [LIMITS_CHANGED]
        envelope: Envelope = self._jog_envelope
        frame = self._jog_frame
        if self.limits and table:
            envelope = TableEnvelope(table, self.limits.keep_out_m)
            frame = CalibratedFrame.of(profile)
            if (marked_in := self._jog_frame.transform_local_to_base) is not None:
                with contextlib.suppress(UnsafeError):  # Arming tries again, and shows the cause.
                    frame.settle(marked_in)
        try:
            rig = Rig(self._url, profile, self._on_news)
        except RosError as error:
            return error.problems if isinstance(error, PreflightError) else [str(error)]
        self.interlock = Interlock(rig, envelope, self._on_hold, frame)
        return []

    def _disconnect(self, cause: str) -> None:
        interlock, self.interlock = self.interlock, None
        if interlock:
            interlock.hold(cause)
            self.problems = (cause,)
            self._on_news()
            interlock.rig.close()

    def _report(self, problems: list[str]) -> None:
        if tuple(problems) != self.problems:
            self.problems = tuple(problems)
            for line in problems or ["The preflight check passed. A person can arm the gateway."]:
                logger.info(line)
        self._on_news()
