"""Trains the policy of each of a study's conditions, from the same demonstrations and seed."""

from collections.abc import Iterator, Sequence

import numpy as np

from robots.headless import HeadlessRunner
from robots.study.rules import Rules
from robots.tasks.matching import as_plain
from thrifty.algorithms import Algorithm
from thrifty.config import get_preset
from thrifty.episode import Episode
from thrifty.learning.learner import learn
from thrifty.learning.progress import Progress
from thrifty.networks import Ensemble
from thrifty.policy import Policy

SCRIPTED_DEMONSTRATIONS = 30  # As many as the paper's people gave.


def prepare_policies(
    rules: Rules,
    conditions: Sequence[Algorithm],
    demonstrations: Sequence[Episode],
    seed: int,
    progress: Progress,
) -> Iterator[tuple[Algorithm, Policy]]:
    """Yield each condition with its policy. With no `demonstrations`, the script makes them."""
    task, config = rules.task(), get_preset(rules.preset)
    runner = HeadlessRunner(task, config.unaided_steps)

    def collect(stage: str, episodes: Iterator[Episode], count: int) -> list[Episode]:
        collected = []
        for episode in episodes:
            collected.append(episode)
            progress(stage, len(collected) / count)
        return collected

    def collect_rollouts(ensemble: Ensemble, count: int) -> list[Episode]:
        rollouts = runner.rollouts(ensemble, _seeds(seed, 1, count))
        return collect("Trying the policy with no help", rollouts, count)

    if not demonstrations:
        count = config.demonstrations if rules.preset == "tiny" else SCRIPTED_DEMONSTRATIONS
        made = runner.demonstrations(_seeds(seed, 0, count))
        demonstrations = collect("Making scripted demonstrations", made, count)
    demonstrations = [as_plain(task, episode) for episode in demonstrations]
    for algorithm in conditions:
        yield (
            algorithm,
            learn(
                demonstrations,
                features=task.features,
                pose=task.pose,
                config=config.only_for(algorithm),
                previous=None,
                collect_rollouts=collect_rollouts,
                seed=seed,
                progress=progress,
                parts=task.parts,
            ),
        )


def _seeds(seed: int, purpose: int, count: int) -> list[int]:
    return np.random.SeedSequence([seed, purpose]).generate_state(count).tolist()  # type: ignore[no-any-return]
