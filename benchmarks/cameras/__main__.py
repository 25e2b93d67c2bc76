"""Runs the comparison in docs/cameras.md, and writes its result file and its table."""

import argparse
import json
from pathlib import Path
from statistics import mean
from typing import Any

from benchmarks.cameras import table
from benchmarks.cameras.trials import CHOICES, Contender, demonstrations
from benchmarks.result import Timings

SEEDS = range(3)
TIMED_STEPS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/cameras"), help="to resume from")
    parser.add_argument("--starts", type=int, default=30, help="for each seed")
    options = parser.parse_args()
    options.runs.mkdir(parents=True, exist_ok=True)
    shown = demonstrations(options.runs)
    contenders = {name: Contender(name, options.runs) for name in CHOICES}
    trials: dict[str, list[dict[str, Any]]] = {name: [] for name in CHOICES}
    for seed in SEEDS:
        for name, contender in contenders.items():
            trials[name].append(trial := contender.trial(seed, options.starts))
            print(f"{name}, seed {seed}: {sum(trial['successes'])} of {options.starts}", flush=True)
    timings = _time_steps(contenders)
    result = {
        "supervisor": "scripted",
        "demonstrations": len(shown),
        "demonstration_successes": sum(episode.success for episode in shown),
        "demonstration_steps": sum(map(len, shown)),
        "choices": {
            name: {
                "successes": ["".join(str(int(won)) for won in t["successes"]) for t in found],
                "training_s": round(mean(trial["training_s"] for trial in found), 1),
                "step_ms": round(timings.median_ms(name), 2),
            }
            for name, found in trials.items()
        },
    }
    table.RESULT.parent.mkdir(exist_ok=True)
    table.RESULT.write_text(json.dumps(result, indent=2) + "\n")
    table.PAGE.write_text(table.filled(table.PAGE.read_text(), result))


def _time_steps(contenders: dict[str, Contender]) -> Timings:
    """Time the way from readings to an action. They take turns, so that all meet the same load."""
    timings = Timings()
    for_each = [(name, each, each.policy(0)) for name, each in contenders.items()]
    firsts = {name: each.task.simulator().reset(seed=0) for name, each in contenders.items()}
    for _ in range(TIMED_STEPS):
        for name, contender, policy in for_each:
            (observation, info), sight = firsts[name], contender.sight
            with timings.measure(name):
                policy.assess(sight.see(info["parts"]) if sight else observation)
    return timings


if __name__ == "__main__":
    main()
