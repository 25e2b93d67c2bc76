"""Plays a study's rounds with a script in place of each participant."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import msgspec

from robots.study.lockstep import Lockstep, figures
from robots.study.rules import CONDITIONS, Rules
from robots.study.scripted import ScriptedParticipant
from thrifty.algorithms import Algorithm
from thrifty.episode import Episode
from thrifty.episode_file import dump_episode
from thrifty.learning.progress import Progress
from thrifty.policy import Policy, dump_policy, load_policy
from thriftyweb.studies.ordering import conditions_in_order, round_seed
from worker.experiment.folder import RunFolder
from worker.study.policies import prepare_policies


def dry_run(
    rules: Rules,
    participants: int,
    demonstrations: Sequence[Episode],
    seed: int,
    out: Path,
    progress: Progress,
) -> dict[str, dict[str, Any]]:
    """Write result.json, and return it. A run that was killed goes on from its last whole round."""
    digest = hashlib.sha256(b"".join(map(dump_episode, demonstrations))).hexdigest()
    source = digest if demonstrations else "script"
    settings = msgspec.structs.asdict(rules) | {"seed": seed, "demonstrations": source}
    folder = RunFolder(out, settings)
    if missing := [each for each in CONDITIONS if not (out / f"{each}.safetensors").exists()]:
        for algorithm, policy in prepare_policies(rules, missing, demonstrations, seed, progress):
            folder.write(f"{algorithm}.safetensors", dump_policy(policy))

    rounds: dict[Algorithm, list[dict[str, float]]] = {algorithm: [] for algorithm in CONDITIONS}
    for number in range(participants):
        for algorithm in conditions_in_order(CONDITIONS, seed, number):
            if not (path := out / f"{algorithm}-{number + 1}.json").exists():
                weights = (out / f"{algorithm}.safetensors").read_bytes()
                played = _play(
                    rules,
                    algorithm,
                    load_policy(weights, rules.task().features),
                    round_seed(seed, number, algorithm),
                    f"Scripted participant {number + 1}, {algorithm.label}",
                    progress,
                )
                folder.write_json(path.name, played)
            rounds[algorithm].append(json.loads(path.read_bytes()))
    result = {
        algorithm.value: {name: fmean(each[name] for each in played) for name in played[0]}
        | {"ticks": rules.ticks, "supervisor": "scripted", "settings": settings, "rounds": played}
        for algorithm, played in rounds.items()
    }
    folder.write_json("result.json", result)
    return result


def _play(
    rules: Rules, algorithm: Algorithm, policy: Policy, seed: int, stage: str, progress: Progress
) -> dict[str, float]:
    participant = ScriptedParticipant(rules.task(), algorithm, rules.robots)
    with Lockstep(rules, algorithm, policy, seed) as fleet:
        while fleet.ticks < rules.ticks:
            fleet.apply(participant.choose(fleet))
            progress(stage, fleet.ticks / rules.ticks)
        return figures([robot.counts for robot in fleet.robots])
