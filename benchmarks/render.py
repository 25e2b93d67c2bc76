"""The 640 × 480 driving picture, against the same picture from MuJoCo's own Python renderer."""

from contextlib import closing

from benchmarks.matched import MatchedRenderer
from benchmarks.result import Comparison, Shortcut, Timings, UnequalWorkError
from benchmarks.stock import StockRobosuite
from robots.pictures import JPEG_QUALITY, to_jpeg
from robots.sim.gl import choose_backend
from robots.sim.peg_env import PegInsertionEnv
from robots.tasks.peg_insertion import PEG_INSERTION

LEFT_OUT = "the robot's detailed meshes, the textures, the room and multisampling"


def run(most_steps: int = PEG_INSERTION.horizon) -> Comparison:
    """Draw and encode each state of a scripted episode with each renderer in turn."""
    backend = choose_backend()
    camera = PEG_INSERTION.cameras[0]
    timings = Timings()
    with (
        closing(PegInsertionEnv()) as env,
        closing(StockRobosuite()) as stock,
        closing(MatchedRenderer()) as baseline,
    ):
        observation, _ = env.reset(seed=0)
        states = []
        for _ in range(most_steps):
            observation, _, success, _, _ = env.step(PEG_INSERTION.scripted_action(observation))
            states.append(observation)
            if success:
                break
        # Each side's first frame loads meshes and compiles shaders, which the median ignores.
        for observation in states:
            env.reset(options={"observation": observation})
            with timings.measure("ours"):
                ours = to_jpeg(env.render_camera(camera.name, camera.width, camera.height))
            with timings.measure("baseline"):
                theirs = baseline.picture(env.data.qpos, camera)
            if ours != theirs:
                raise UnequalWorkError("The baseline's picture differs from ours.")
        # These come last, because they would empty the processor's caches for whoever came next.
        for observation in states:
            stock.pose(observation)
            with timings.measure("stock"):
                stock.picture(camera)
    ours_ms = timings.median_ms("ours")
    return Comparison(
        ours_ms=ours_ms,
        baseline_ms=timings.median_ms("baseline"),
        shortcut=Shortcut(
            ours_ms=ours_ms, baseline_ms=timings.median_ms("stock"), left_out=LEFT_OUT
        ),
        details={
            "frames": len(states),
            "backend": backend,
            "size": f"{camera.width} × {camera.height}",
            "jpeg_quality": JPEG_QUALITY,
        },
    )
