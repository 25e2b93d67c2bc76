"""Decides how each episode of a file ended. Where the file does not say, it is unmarked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thrifty.episode import Outcome

_OF_VERDICT = {True: Outcome.SUCCESS, False: Outcome.FAILURE, None: Outcome.UNMARKED}


class Evidence(NamedTuple):
    """What one episode shows of its outcome."""

    verdict: bool | None = None  # If the file states it explicitly.
    levels: frozenset[float] = frozenset()  # Up to three of the values that its reward takes.
    first: float = 0.0  # Its first reward.
    last: float = 0.0

    @classmethod
    def of(cls, verdict: bool | None, rewards: NDArray[Any] | None) -> "Evidence":
        if rewards is None or not rewards.size:
            return cls(verdict)
        levels = frozenset(np.unique(rewards.astype(float))[:3].tolist())
        return cls(verdict, levels, float(rewards.flat[0]), float(rewards.flat[-1]))


def decide(episodes: Sequence[Evidence]) -> tuple[list[Outcome], str]:
    """Return each episode's outcome, and a sentence on what was assumed, which may be empty."""
    unsaid = [episode for episode in episodes if episode.verdict is None and episode.levels]
    goal = _goal_reward(unsaid)

    def verdict(episode: Evidence) -> bool | None:
        if episode.verdict is not None or goal is None or not episode.levels:
            return episode.verdict
        # A reward that came and went may have been for a part of the task only.
        return True if episode.last == goal else None if goal in episode.levels else False

    remark = ""
    if goal is not None:
        remark = f"An episode that ends with a reward of {goal:g} is taken for a success."
    elif unsaid:
        remark = "Its rewards are not of a kind that tells success from failure."
    return [_OF_VERDICT[verdict(episode)] for episode in episodes], remark


def _goal_reward(episodes: Sequence[Evidence]) -> float | None:
    """Return the reward for reaching the goal, if the rewards are 0 and 1, or -1 and 0."""
    levels = sorted({level for episode in episodes for level in episode.levels})
    if levels not in ([0, 1], [-1, 0]):
        return None
    # A reward for staying upright, or a penalty for a crash, starts at the higher value.
    starts_low = sum(episode.first == levels[0] for episode in episodes)
    return levels[1] if 2 * starts_low > len(episodes) else None
