"""Clones the same demonstrations with each choice of inputs, and tries the policies alone."""

import json
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from time import process_time
from typing import Any

from benchmarks.cameras.lift import ARM, CAMERAS, LIFT, Lift
from robots._files import drafting
from robots.headless import HeadlessRunner
from robots.sight import Sight, choose_view, preset_for
from robots.tasks.matching import as_plain
from robots.tasks.spec import Task
from thrifty.algorithms import Algorithm
from thrifty.episode import Episode
from thrifty.episode_file import dump_episode, load_episode
from thrifty.learning.learner import learn
from thrifty.policy import Policy, dump_policy, load_policy
from thrifty.view import ENCODERS, SMALL

DEMONSTRATIONS = 40  # From the starts 0 to 39.
FIRST_START = 10_000  # The settings were tuned on starts below this.
STARTS_PER_SEED = 10_000


@dataclass(frozen=True)
class Choice:
    inputs: tuple[str, ...]
    encoder: str = SMALL


CHOICES = {
    **{encoder: Choice((*ARM, *CAMERAS), encoder) for encoder in ENCODERS},
    "no-camera": Choice((*ARM,)),
    "one-camera": Choice(("front",)),  # All that a policy of release 0.1.0 could see.
}


class Contender:
    """One of `CHOICES`. Whatever it has finished is kept in `folder`, and is not done again."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name, self._folder = name, folder
        choice = CHOICES[name]
        self.task = _task(tuple(camera for camera in CAMERAS if camera in choice.inputs))
        self._view = choose_view(self.task, choice.inputs, choice.encoder)
        self.sight = Sight(self._view, self.task.parts) if self._view else None
        self._runner = HeadlessRunner(self.task, sight=self.sight, threads=1)

    def trial(self, seed: int, starts: int) -> dict[str, Any]:
        """Return the seed's training time, and whether it succeeded from each of its starts."""
        policy, path = self.policy(seed), self._path(seed, "json")
        trial: dict[str, Any] = json.loads(path.read_bytes())
        first = FIRST_START + seed * STARTS_PER_SEED
        for start in range(first + len(trial["successes"]), first + starts):
            [episode] = self._runner.rollouts(policy, [start])
            trial["successes"].append(episode.success)
            _write(path, json.dumps(trial).encode())
        return trial | {"successes": trial["successes"][:starts]}

    def policy(self, seed: int) -> Policy:
        if not (path := self._path(seed, "safetensors")).exists():
            episodes, started = self._episodes, process_time()
            policy = learn(
                episodes,
                features=None,
                pose=None,
                config=preset_for("default", self.task, self._view).only_for(Algorithm.BC),
                previous=None,
                collect_rollouts=lambda *_: [],
                seed=seed,
                view=self._view,
            )
            trial = {"training_s": round(process_time() - started, 1), "successes": []}
            _write(self._path(seed, "json"), json.dumps(trial).encode())
            _write(path, dump_policy(policy))
        return load_policy(path.read_bytes(), None)

    @cached_property
    def _episodes(self) -> list[Episode]:
        see = self.sight.episode if self.sight else partial(as_plain, self.task)
        return list(map(see, demonstrations(self._folder)))

    def _path(self, seed: int, suffix: str) -> Path:
        return self._folder / f"{self._name}-{seed}.{suffix}"


def demonstrations(folder: Path) -> list[Episode]:
    """Return the script's demonstrations as they come back from their files, in lossy video."""
    runner = HeadlessRunner(_task(tuple(CAMERAS)), keeps_parts=True, threads=1)
    paths = [folder / f"demonstration-{start}.safetensors" for start in range(DEMONSTRATIONS)]
    for start, path in enumerate(paths):
        if not path.exists():
            [episode] = runner.demonstrations([start])
            _write(path, dump_episode(episode))
    return [load_episode(path.read_bytes()) for path in paths]


@cache
def _task(cameras: tuple[str, ...]) -> Task:
    """A camera that the policy does not see is not drawn, which only saves time."""
    return replace(LIFT, make_env=partial(Lift, cameras)).simulated("lift")


def _write(path: Path, data: bytes) -> None:
    with drafting(path) as draft:
        draft.write_bytes(data)
