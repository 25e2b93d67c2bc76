"""Every setting of the algorithm, and named presets of them."""

from dataclasses import dataclass, replace

from thrifty.errors import ThriftyError


@dataclass(frozen=True, kw_only=True)
class NetworkConfig:
    members: int
    hidden: tuple[int, ...] = (128, 128)
    batch_size: int = 128
    learning_rate: float = 1e-3
    weight_decay: float = 0.05
    first_steps: int = 2500  # Gradient steps from random weights.
    update_steps: int = 150  # Gradient steps from the previous version's weights.

    def __post_init__(self) -> None:
        sizes = (self.members, self.batch_size, self.first_steps, self.update_steps, *self.hidden)
        if min(sizes) < 1 or self.learning_rate <= 0 or self.weight_decay < 0:
            raise ValueError(f"Need positive sizes and rates: {self}")


@dataclass(frozen=True, kw_only=True)
class EnsembleConfig(NetworkConfig):
    members: int = 5
    # Corrections are few but matter most, so they are weighted up to this share of a batch...
    intervention_share: float = 0.5
    max_intervention_weight: float = 10.0  # ...but one counts as at most this many other steps.


@dataclass(frozen=True, kw_only=True)
class CriticConfig(NetworkConfig):
    members: int = 2  # The smaller estimate is used, so that errors lean towards asking.
    discount: float = 0.98  # γ
    goal_share: float = 0.1  # Of each batch: transitions that reach the goal.
    target_rate: float = 0.05  # How far the target networks move at each gradient step.


@dataclass(frozen=True, kw_only=True)
class GateConfig:
    cede_streak: int = 3  # Cede must hold on this many steps in a row.
    cede_risk_quantile: float = 0.5
    # After a supervisor hands back, the robot does not ask again for this many steps.
    hand_back_steps: int = 10

    def __post_init__(self) -> None:
        if self.cede_streak < 1 or not 0 <= self.cede_risk_quantile <= 1:
            raise ValueError(f"Need cede_streak >= 1 and a quantile in [0, 1]: {self}")


@dataclass(frozen=True, kw_only=True)
class ExperimentConfig:
    online_steps: int = 10_000
    auto_episodes: int = 100
    aided_episodes: int = 20
    risk_episodes: int = 40  # Unaided, with the first policy, to score its critic.


@dataclass(frozen=True, kw_only=True)
class Config:
    ensemble: EnsembleConfig = EnsembleConfig()
    critic: CriticConfig = CriticConfig()
    gate: GateConfig = GateConfig()
    experiment: ExperimentConfig = ExperimentConfig()
    demonstrations: int = 20  # Made by the script when a task has none.
    first_rollouts: int = 4  # Unaided episodes for the first critic.
    # Help hides failures from the critic, so it gets `update_rollouts` more unaided episodes
    # after every `rollout_interval` online steps.
    update_rollouts: int = 2
    rollout_interval: int = 1000
    calibration_states: int = 3000  # Thresholds come from this many of the newest robot states.
    robot_only_episodes: int = 300  # The newest this many are trained on; supervised ones always.
    evaluation_episodes: int = 10  # Unaided, for each version that the worker trains.
    unaided_steps: int | None = None  # Cuts rollouts and evaluations short of the task's horizon.


_DEFAULT = Config()

PRESETS = {
    "default": _DEFAULT,
    # Learns little, in seconds. For tests.
    "tiny": replace(
        _DEFAULT,
        ensemble=EnsembleConfig(hidden=(32, 32), first_steps=200, update_steps=20),
        critic=CriticConfig(hidden=(32, 32), first_steps=100, update_steps=20),
        experiment=ExperimentConfig(
            online_steps=200, auto_episodes=2, aided_episodes=2, risk_episodes=2
        ),
        evaluation_episodes=1,
        unaided_steps=15,
        demonstrations=2,
        first_rollouts=1,
        update_rollouts=1,
    ),
}


def get_preset(name: str) -> Config:
    try:
        return PRESETS[name]
    except KeyError:
        raise ThriftyError(f"Unknown preset {name!r}. Choose from: {', '.join(PRESETS)}.") from None
