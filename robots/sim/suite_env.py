"""A stock robosuite environment as a Gymnasium one."""

import json
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from robots.actions import EpisodeOverError, checked_action
from robots.sim import suite_scene
from robots.sim.gl_thread import with_context
from robots.sim.renderer import Stage
from robots.sim.robosuite_import import import_robosuite
from robots.tasks.spec import ActionRange, Column, Rebuilt
from robots.tasks.suite_settings import make_arguments, settings_from
from thrifty.arrays import Floats, Image
from thrifty.errors import BadDataError, ThriftyError

# robomimic's usual observation, by its names and then robosuite's.
OBSERVED = {
    "object": "object-state",
    "robot0_eef_pos": "robot0_eef_pos",
    "robot0_eef_quat": "robot0_eef_quat",
    "robot0_gripper_qpos": "robot0_gripper_qpos",
}
CAMERAS = {"main": "agentview", "wrist": "robot0_eye_in_hand"}
MAIN_VIEW_DEGREES = 60  # At robosuite's 45, the hand starts out of sight.
HORIZON, LONG_HORIZON = 500, 1500
LONG_TASKS = ("NutAssembly", "PickPlace", "ToolHang", "Wipe")


class SuiteEnv(gymnasium.Env[Floats, Floats]):
    """Wraps a robosuite task. `info["state"]` is the observation, then time, qpos and qvel."""

    metadata = {"render_modes": ["rgb_array"]}

    def __init__(self, env_name: str, robot: str, settings: str) -> None:
        arguments = _completed_arguments(env_name, robot, settings)
        self.settings = settings_from(arguments)
        self.suite = import_robosuite().make(
            env_name,
            **arguments,
            has_renderer=False,
            has_offscreen_renderer=False,
            use_camera_obs=False,
            ignore_done=True,
            hard_reset=False,  # It would compile the model again for each episode.
            seed=0,
        )
        self.model = self.suite.sim.model._model
        self.controller = arguments["controller_configs"]["body_parts"]["right"]["type"]
        self.arm_size = self.suite.robots[0].part_controllers["right"].control_dim
        self.rate_hz = float(arguments["control_freq"])
        self.horizon = LONG_HORIZON if env_name in LONG_TASKS else HORIZON
        self.range = ActionRange(*(tuple(bound.tolist()) for bound in self.suite.action_spec))
        self.suite.reset()
        first = self.suite.step(np.zeros(len(self.range.low)))[0]  # It compiles its controller.
        self.columns = tuple(
            Column(name, size)
            for name, key in OBSERVED.items()
            if (size := np.size(first.get(key, ())))
        )
        self.hand_column = np.size(first.get("object-state", ()))
        self._size = sum(column.size for column in self.columns)
        self._source = self.suite.model.get_xml()
        self._own_scene = suite_scene.portable_model(self._source, self.model)
        self._steps_left = 0
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.range.low),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (self._size,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        # In place, as its samplers share the generator.
        drawn = np.random.default_rng(self.np_random.integers(2**63))
        self.suite.rng.bit_generator.state = drawn.bit_generator.state
        self.suite.reset()
        for gripper in self.suite.robots[0].gripper.values():
            gripper.current_action = np.zeros(gripper.dof)  # A soft reset leaves it closing.
        self._steps_left = self.horizon
        observation, info = self._observe()
        return observation, info | {"scene": suite_scene.portable_model(self._source, self.model)}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise EpisodeOverError
        size = len(self.range.low)
        self.suite.step(
            self.range.to_native(checked_action(action, size, f"{size} numbers in [-1, 1]"))
        )
        observation, info = self._observe()
        success = info["is_success"]
        self._steps_left = 0 if success else self._steps_left - 1
        return observation, float(success), success, not success and not self._steps_left, info

    def _observe(self) -> tuple[Floats, dict[str, Any]]:
        """Observe from the state alone, so that a recorded state gives the same observation."""
        self.suite.sim.forward()
        for _ in range(2):  # An object's place in the hand's frame is a reading behind.
            readings = self.suite._get_observations(force_update=True)
        observation = np.concatenate([np.ravel(readings[OBSERVED[c.name]]) for c in self.columns])
        state = np.concatenate([observation, self.suite.sim.get_state().flatten()])
        return observation, {"state": state, "is_success": bool(self.suite._check_success())}

    def arrange(self, scene: str | None) -> None:
        """Put the fixtures where a recorded model has them."""
        for model in filter(None, (self._own_scene, scene)):
            suite_scene.take_placements(suite_scene.parse_model(model), self.model)

    def rebuild(self, states: Floats, model: str | None) -> Rebuilt:
        """Compute observations from states (T, 1 + nq + nv) of any version of robosuite."""
        if not model and type(self.suite).__name__ == "Door":
            raise BadDataError("its model, which places the door, is missing. Import its folder.")
        recorded = suite_scene.parse_model(model) if model else None
        columns = suite_scene.state_columns(recorded, self.model, states.shape[1])
        self.arrange(model)
        rows = []
        for state in states[:, columns]:
            self.suite.sim.set_state_from_flattened(state)
            rows.append(self._observe()[1]["state"])
        table = np.array(rows)
        scene = suite_scene.portable_model(self._source, self.model)
        return Rebuilt(table[:, : self._size], table, scene)

    def render(self) -> Any:
        return self.render_camera("main", 640, 480)

    def render_camera(self, name: str, width: int, height: int) -> Image:
        return self._draw(self.suite.sim.data.qpos.copy(), name, width, height)

    def redraw(self, observation: Floats, camera: str, width: int, height: int) -> Image:
        """Draw an earlier `info["state"]`, without changing the present one."""
        if len(observation) != self._size + 1 + self.model.nq + self.model.nv:
            raise BadDataError("The state is not one of this simulator's.")
        return self._draw(observation[self._size + 1 :][: self.model.nq], camera, width, height)

    def _draw(self, qpos: Floats, camera: str, width: int, height: int) -> Image:
        return with_context(lambda: self._stage.draw(qpos, CAMERAS[camera], width, height))

    @cached_property
    def _stage(self) -> Stage:
        self.model.camera(CAMERAS["main"]).fovy = MAIN_VIEW_DEGREES
        self.model.vis.quality.offsamples = 0
        self.model.vis.quality.shadowsize = 0
        stage = Stage(self.model)
        stage.options.geomgroup[:] = 0, 1, 0, 0, 0, 0  # What robosuite shows, not what collides.
        stage.options.sitegroup[:] = 0
        return stage

    def close(self) -> None:
        if stage := self.__dict__.pop("_stage", None):
            with_context(stage.close)


def _completed_arguments(env_name: str, robot: str, settings: str) -> dict[str, Any]:
    """Return the arguments for `robosuite.make`, with defaults for what `settings` omits."""
    robosuite = import_robosuite()
    from robosuite.controllers import load_composite_controller_config, load_part_controller_config
    from robosuite.models.robots.robot_model import REGISTERED_ROBOTS
    from robosuite.robots import ROBOT_CLASS_MAPPING, FixedBaseRobot

    envs = [name for name in robosuite.ALL_ENVIRONMENTS if not name.startswith("TwoArm")]
    arms = [
        name
        for name, kind in ROBOT_CLASS_MAPPING.items()
        if kind is FixedBaseRobot and REGISTERED_ROBOTS[name].arms == ["right"]
    ]
    for given, choices, what in ((env_name, envs, "task"), (robot, arms, "robot")):
        if given not in choices:
            raise ThriftyError(
                f"robosuite has no single-arm {what} {given!r}. Choose from: {', '.join(choices)}."
            )
    chosen = json.loads(settings or "{}")
    if named := chosen.get("controller"):
        arm = load_part_controller_config(default_controller=named["type"]) | named
    else:
        arm = load_composite_controller_config(robot=robot)["body_parts"]["right"]
    return make_arguments(robot, chosen | {"controller": arm})
