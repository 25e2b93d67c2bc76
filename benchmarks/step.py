"""One step of peg insertion, against robosuite's eleven calls of `env.step` on the same model."""

from contextlib import closing
from statistics import median

from benchmarks.matched import MatchedRobosuite
from benchmarks.result import Comparison, Shortcut, Timings, UnequalWorkError
from benchmarks.stock import DRIFT_M, StockRobosuite
from robots.sim.peg_env import PegInsertionEnv
from robots.tasks.peg_insertion import PEG_INSERTION

LEFT_OUT = (
    "the unused square nut, sensors, shapes that are only seen, collision tests between links "
    "that cannot touch, the physics of a ring that lies still, and observations within a step"
)


def run(most_steps: int = PEG_INSERTION.horizon) -> Comparison:
    """Give each simulator the same state and the script's action, one step at a time in turn."""
    timings, gaps_m = Timings(), []
    with (
        closing(PegInsertionEnv()) as env,
        closing(MatchedRobosuite()) as baseline,
        closing(StockRobosuite(rendering=False)) as stock,
    ):
        observation, _ = env.reset(seed=0)
        baseline.reset(observation)
        stock.reset(observation)
        for _ in range(most_steps):
            action = PEG_INSERTION.scripted_action(observation)
            with timings.measure("ours"):
                observation, _, success, _, _ = env.step(action)
            with timings.measure("baseline"):
                baseline_success = baseline.step(action)
            with timings.measure("stock"):
                stock.step(action)
            gaps_m.append(baseline.catch_up(observation))
            stock.catch_up(observation)
            if success:
                break
    check_same_motion(gaps_m)
    ours_ms = timings.median_ms("ours")
    return Comparison(
        ours_ms=ours_ms,
        baseline_ms=timings.median_ms("baseline"),
        shortcut=Shortcut(
            ours_ms=ours_ms, baseline_ms=timings.median_ms("stock"), left_out=LEFT_OUT
        ),
        details={
            "steps": len(gaps_m),
            "our_successes": int(success),
            "baseline_successes": int(baseline_success),
            "median_gap_mm": 1e3 * median(gaps_m),
        },
    )


def check_same_motion(gaps_m: list[float]) -> None:
    """Refuse a comparison in which most steps took the two simulators to different places."""
    if (gap_m := median(gaps_m)) > DRIFT_M:
        raise UnequalWorkError(
            f"The baseline's steps ended {1e3 * gap_m:.2f} mm from ours, so its physics differs."
        )
