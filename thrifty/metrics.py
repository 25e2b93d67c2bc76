"""Computes the paper's metrics and ours, from counts that add up over any set of episodes."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from math import comb, sqrt

import numpy as np

from thrifty._compat import Self
from thrifty.arrays import Floats
from thrifty.episode import REQUEST_REASONS, Episode, Reason

SIGNIFICANCE = 0.05
Z_95 = 1.959964
REQUEST_NAMES = tuple(reason.name.lower() for reason in REQUEST_REASONS)


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Holds the counts of a set of episodes. A ratio is None if it has nothing to divide by."""

    episodes: int = 0
    successes: int = 0
    interventions: int = 0
    supervisor_steps: int = 0
    robot_steps: int = 0
    control_steps: int = 0  # These are the robot's own steps, and those on which it asked.
    novel_requests: int = 0
    risky_requests: int = 0
    stuck_requests: int = 0
    unsafe_requests: int = 0
    broken_requests: int = 0
    failed_requests: int = 0  # These asked to be shown a start where the robot had failed.
    allowance: float = 0.0  # This is the sum of α over `control_steps`.
    responses: int = 0  # A supervisor answered this many requests with an action.
    response_s: float = 0.0  # The robot waited this long in all for those answers.
    alone_s: float = 0.0
    waiting_s: float = 0.0
    driven_s: float = 0.0

    @classmethod
    def of(cls, episode: Episode) -> Self:
        """Count one episode."""
        asked = np.isin(episode.reasons, REQUEST_REASONS)
        answered = asked & episode.supervised
        in_control = ~episode.supervised | asked
        reasons = np.append(episode.reasons, episode.final_request)
        alphas = episode.alphas[in_control]
        if episode.final_request:
            alphas = np.append(alphas, episode.alphas[-1])
        alone_s, waiting_s, driven_s = episode.seconds.sum(axis=0).tolist()
        return cls(
            episodes=1,
            successes=int(episode.success),
            interventions=episode.interventions,
            supervisor_steps=int(episode.supervised.sum()),
            robot_steps=int((~episode.supervised).sum()),
            control_steps=len(alphas),
            novel_requests=int((reasons == Reason.NOVEL).sum()),
            risky_requests=int((reasons == Reason.RISKY).sum()),
            stuck_requests=int((reasons == Reason.STUCK).sum()),
            unsafe_requests=int((reasons == Reason.UNSAFE).sum()),
            broken_requests=int((reasons == Reason.BROKEN).sum()),
            failed_requests=int((reasons == Reason.FAILED).sum()),
            allowance=float(np.nansum(alphas)),
            responses=int(answered.sum()),
            response_s=float(episode.seconds[:-1][answered, 1].sum()),
            alone_s=alone_s,
            waiting_s=waiting_s,
            driven_s=driven_s,
        )

    @classmethod
    def total(cls, tallies: Iterable[Self]) -> Self:
        """Add up the counts of several tallies."""
        rows = [vars(tally) for tally in (cls(), *tallies)]
        return cls(**{field.name: sum(row[field.name] for row in rows) for field in fields(cls)})

    @property
    def requests_by_reason(self) -> dict[str, int]:
        return {name: getattr(self, f"{name}_requests") for name in REQUEST_NAMES}

    @property
    def requests(self) -> int:
        return sum(self.requests_by_reason.values())

    @property
    def request_rate(self) -> float | None:
        """Return the requests per step that the robot controlled. This is what α limits."""
        return ratio(self.requests, self.control_steps)

    @property
    def mean_alpha(self) -> float | None:
        """Return the mean α over the steps that the robot controlled."""
        return ratio(self.allowance, self.control_steps)

    @property
    def success_rate(self) -> float | None:
        return ratio(self.successes, self.episodes)

    @property
    def mean_response_s(self) -> float | None:
        """Return how long the robot waited, on average, for a request that was answered."""
        return ratio(self.response_s, self.responses)

    @property
    def latency_steps(self) -> float | None:
        """Return the mean wait for a supervisor, counted in driven steps (L in the paper)."""
        step_s = ratio(self.driven_s, self.supervisor_steps)
        return None if self.mean_response_s is None else ratio(self.mean_response_s, step_s or 0)

    @property
    def intervention_steps(self) -> float | None:
        """Return the mean number of supervisor steps in one intervention (I in the paper)."""
        return ratio(self.supervisor_steps, self.interventions)

    @property
    def burden(self) -> float | None:
        """Return the supervisor's cost of an episode in steps (B = C · (L + I) in the paper).

        C is the mean number of interventions in an episode.
        """
        if not self.interventions:
            return 0.0 if self.episodes else None
        if self.latency_steps is None or self.intervention_steps is None:
            return None
        return self.interventions / self.episodes * (self.latency_steps + self.intervention_steps)

    @property
    def robot_s(self) -> float:
        return self.alone_s + self.waiting_s + self.driven_s

    @property
    def successes_per_robot_hour(self) -> float | None:
        return ratio(3600 * self.successes, self.robot_s)

    @property
    def idle_share(self) -> float | None:
        """Return the share of the robots' time that was spent waiting for help."""
        return ratio(self.waiting_s, self.robot_s)

    @property
    def successes_per_human_minute(self) -> float | None:
        return ratio(60 * self.successes, self.driven_s)


def ratio(amount: float, per: float) -> float | None:
    """Return `amount / per`, or None if `per` is zero."""
    return amount / per if per else None


def success_interval(successes: int, episodes: int) -> tuple[float, float]:
    """Return Wilson's 95% confidence interval for the chance of success."""
    middle = successes + Z_95**2 / 2
    half = Z_95 * sqrt(successes * (episodes - successes) / episodes + Z_95**2 / 4)
    total = episodes + Z_95**2
    return max((middle - half) / total, 0.0), min((middle + half) / total, 1.0)


def auroc(positives: Floats, negatives: Floats) -> float | None:
    """Return how often a positive scores above a negative. A tie counts as a half."""
    signs = np.sign(positives[:, None] - negatives[None, :])
    return float(signs.mean() / 2 + 0.5) if signs.size else None


def is_clearly_worse(new: tuple[int, int], old: tuple[int, int]) -> bool:
    """Return whether `new` succeeds less often than `old`, by Fisher's one-sided exact test.

    Each is a pair of successes and episodes.
    """
    successes, episodes = new[0] + old[0], new[1] + old[1]
    as_bad = sum(comb(new[1], k) * comb(old[1], successes - k) for k in range(new[0] + 1))
    return as_bad / comb(episodes, successes) < SIGNIFICANCE
