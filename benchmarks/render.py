"""The 640 × 480 driving frame, against robosuite's default offscreen frame of that size."""

from contextlib import closing
from statistics import median
from time import perf_counter

from benchmarks.result import Comparison
from benchmarks.stock import HEIGHT, WIDTH, StockRobosuite
from robots.sim.gl import choose_backend
from robots.sim.peg_env import PegInsertionEnv
from robots.tasks.peg_insertion import PEG_INSERTION

STEPS_PER_FRAME = 2  # Spans a whole episode in half the time.


def run() -> Comparison:
    """Draw the states of a scripted episode with both renderers in turn."""
    backend = choose_backend()
    ours_s, baseline_s = [], []
    with closing(PegInsertionEnv()) as env, closing(StockRobosuite()) as stock:
        observation, _ = env.reset(seed=0)
        env.render()  # The first frames load meshes and compile shaders.
        stock.render()
        for step in range(PEG_INSERTION.horizon):
            observation, _, success, _, _ = env.step(PEG_INSERTION.scripted_action(observation))
            if success:
                break
            if step % STEPS_PER_FRAME:
                continue
            stock.pose(observation)
            start = perf_counter()
            env.render_camera("main", WIDTH, HEIGHT)
            middle = perf_counter()
            stock.render()
            baseline_s.append(perf_counter() - middle)
            ours_s.append(middle - start)
    return Comparison(
        ours_ms=1e3 * median(ours_s),
        baseline_ms=1e3 * median(baseline_s),
        details={"frames": len(ours_s), "backend": backend},
    )
