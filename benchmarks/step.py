"""One step of peg insertion, against robosuite's eleven calls of `env.step`."""

from contextlib import closing
from statistics import median
from time import perf_counter

import robots
from benchmarks.result import Comparison
from benchmarks.stock import StockRobosuite
from robots.tasks.peg_insertion import PEG_INSERTION

SEEDS = (0,)  # A whole scripted episode each.


def run() -> Comparison:
    """Give both simulators the same start and the script's actions, a step at a time in turn."""
    ours_s, baseline_s = [], []
    our_successes = baseline_successes = 0
    with robots.make(PEG_INSERTION.name) as env, closing(StockRobosuite(rendering=False)) as stock:
        for seed in SEEDS:
            observation, _ = env.reset(seed=seed)
            stock.reset(observation)
            success = truncated = stock_success = False
            while not (success or truncated):
                action = PEG_INSERTION.scripted_action(observation)
                start = perf_counter()
                observation, _, success, truncated, _ = env.step(action)
                middle = perf_counter()
                stock_success = stock.step(action)
                baseline_s.append(perf_counter() - middle)
                ours_s.append(middle - start)
            our_successes += success
            baseline_successes += stock_success
    return Comparison(
        ours_ms=1e3 * median(ours_s),
        baseline_ms=1e3 * median(baseline_s),
        details={
            "steps": len(ours_s),
            "our_successes": our_successes,
            "baseline_successes": baseline_successes,
        },
    )
