"""Wraps a live robot's environment for one episode of the loop."""

import time
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium

from robots.agent._real_time import Metronome
from robots.agent.journal import Journal
from robots.agent.screen import Screen
from thrifty.arrays import Floats, Observations
from thrifty.loop import _Transition

_Opening: TypeAlias = tuple[Observations, dict[str, Any]]  # What `reset` returns.


class EpisodeEnv:
    """Times each observation, and ends the episode before its journal can take no more."""

    def __init__(
        self,
        env: gymnasium.Env[Any, Floats],
        journal: Journal,
        screen: Screen,
        on_reset: Callable[[Observations], None],
        metronome: Metronome | None,
        hold: Callable[[], _Transition | None],
    ) -> None:
        self._env, self._journal, self._screen, self._on_reset = env, journal, screen, on_reset
        self._metronome, self._hold = metronome, hold
        self._opening: _Opening | None = None
        self._began_at = self._observed_at = 0.0
        self.acted_on_s = 0.0  # When the observation before the last action was taken.
        self.ended_while_holding = False

    def reset(self, *, seed: int | None = None) -> _Opening:
        if not self._opening:
            self._opening = observation, info = self._env.reset(seed=seed)
            self._began_at = self._observed_at = time.monotonic()
            self._screen.sentence = info.get("sentence", "")
            self._on_reset(observation)
            if self._metronome:
                self._metronome.note_reset()
        return self._opening

    def begin_again_with(self, newer: _Opening) -> None:
        """Make the next `reset` return this newer first observation, without moving the robot."""
        assert self._opening
        self._opening = newer[0], self._opening[1] | newer[1]
        self._began_at = self._observed_at = time.monotonic()

    def step(self, action: Floats) -> _Transition:
        observation, reward, terminated, truncated, info = self._env.step(action)
        self.acted_on_s, self._observed_at = self._observed_at - self._began_at, time.monotonic()
        if self._metronome:
            self._metronome.note_step(action)
        if not (terminated or truncated):
            truncated = self._journal._must_end()
        return observation, reward, terminated, truncated, info

    def hold(self) -> _Transition | None:
        assert self._metronome
        held = self._hold()
        self._observed_at = time.monotonic()
        self._metronome.note_hold()
        self.ended_while_holding = bool(held and (held[2] or held[3]))
        return held
