"""Defines every setting of the algorithm, and the named presets of them."""

from dataclasses import dataclass, replace
from typing import Any

from thrifty._compat import Self
from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thrifty.errors import ThriftyError


@dataclass(frozen=True, kw_only=True)
class NetworkConfig:
    """Sets the size of a group of networks, and how they are trained."""

    members: int
    hidden: tuple[int, ...] = (128, 128)
    batch_size: int = 128
    learning_rate: float = 1e-3
    weight_decay: float = 0.05
    anneals: bool = True  # The rate warms up, then decays to zero.
    first_steps: int = 2500  # It takes this many gradient steps from random weights.
    update_steps: int = 150  # It takes this many from the previous version's weights.

    def __post_init__(self) -> None:
        sizes = (self.members, self.batch_size, self.first_steps, self.update_steps, *self.hidden)
        if min(sizes) < 1 or self.learning_rate <= 0 or self.weight_decay < 0:
            raise ValueError(f"A network's sizes and rates must be positive: {self}")


@dataclass(frozen=True, kw_only=True)
class EnsembleConfig(NetworkConfig):
    """Sets up the networks whose mean action is the robot's policy."""

    members: int = 5
    # Corrections are few but matter most, so they are weighted up to this share of a batch.
    intervention_share: float = 0.5
    max_intervention_weight: float = 10.0  # A correction counts as at most this many other steps.
    input_noise: float = 0.0  # Noise of this standard deviation is added to encoded inputs.
    bootstraps: bool = True  # Each member learns from a sample of its own, and not from all.


@dataclass(frozen=True, kw_only=True)
class BellmanCriticConfig(NetworkConfig):
    """Sets up the paper's critic, which learns from one-step targets."""

    members: int = 2  # The smaller estimate is used, so that errors lean towards asking.
    discount: float = 0.9999  # This is γ in the paper.
    goal_share: float = 0.1  # This share of each batch is transitions that reach the goal.
    target_rate: float = 0.005  # The target networks move this far in each update.
    target_every: int = 2  # They are updated once in this many gradient steps.


@dataclass(frozen=True, kw_only=True)
class OutcomeCriticConfig(NetworkConfig):
    """Sets up a critic that learns from how episodes ended."""

    members: int = 2
    hidden: tuple[int, ...] = (64, 64)
    first_steps: int = 1000
    discount: float = 0.98  # This applies to a step that moves nothing, and less to a faster one.
    half_life: int = 3000  # An episode's weight halves with this many newer steps.


@dataclass(frozen=True, kw_only=True)
class ClassifierConfig(NetworkConfig):
    """Sets up the classifier by which SafeDAgger and LazyDAgger ask for help."""

    members: int = 2  # There is one for each of `networks.stray_limits`.
    first_steps: int = 1000


@dataclass(frozen=True, kw_only=True)
class CorrectionConfig(NetworkConfig):
    """Sets up the networks that tell where a lab's own policy goes wrong."""

    members: int = 3
    hidden: tuple[int, ...] = (64, 64)
    batch_size: int = 64
    learning_rate: float = 3e-3
    first_steps: int = 600
    least_gap: float = 0.05  # Two actions whose discrepancy is smaller count as the same.
    watched_episodes: int = 5  # It works alone in this many before the gate is first calibrated.
    # It may disagree with our networks by this many deviations more than it does in its successes.
    margin: float = 2.0
    lost_share: float = 0.05  # The margin narrows while more episodes than this fail for waiting.


@dataclass(frozen=True, kw_only=True)
class PracticeConfig:
    """Sets which steps the default learner imitates and remembers, by how their episodes ended."""

    own_share: float = 1 / 3  # At most this share of a batch is the robot's own successes.
    before_request_steps: int = 15  # This many steps before each intervention are left out.
    failed_help_steps: int = 15  # If an episode failed, this many steps of each help are kept.
    remembered_steps: int = 2000  # Risk and progress are told from this many steps of successes.
    # The inputs are rescaled, and the networks begun again, once the supervisors' steps have grown
    # by this share. None is never.
    refit_growth: float | None = 0.1


@dataclass(frozen=True, kw_only=True)
class GateConfig:
    """Sets when a robot counts as stuck, and when it takes control back from a supervisor."""

    cede_streak: int = 3  # Control returns once the robot agrees on this many steps in a row.
    cede_risk_quantile: float = 0.9
    # After a supervisor hands back, the robot does not ask again for this many steps.
    hand_back_steps: int = 10
    # It is stuck if this many of its own steps took it less than this far. 0 steps is never.
    stuck_steps: int = 8
    stuck_within_m: float = 0.012
    # Under a ceiling, it stops asking in an episode after this many interventions in which the
    # supervisor did only what it would have done itself.
    idle_helps: int = 2
    # Under a ceiling, it stalls and strays this many times as much as usual before it asks.
    patience: int = 1
    reliable_patience: int = 4  # This applies instead while it trains and mostly succeeds alone.

    def __post_init__(self) -> None:
        if self.cede_streak < 1 or not 0 <= self.cede_risk_quantile <= 1:
            raise ValueError(f"cede_streak must be 1 or more, and the quantile in [0, 1]: {self}")


@dataclass(frozen=True, kw_only=True)
class RoundsConfig:
    """Sets the authors' schedule, which trains new networks after each round of online steps."""

    steps: int = 2000
    extra_gradient_steps: int = 500  # The policy and classifier get this many more each round.
    # The policy does not see this share of the demonstrations' steps.
    held_out_share: float = 0.1
    holds_out_for_ever: bool = False  # If false, they are held out in the first round only.
    min_states: int = 26  # Thresholds follow a round's robot states once it has this many.


@dataclass(frozen=True, kw_only=True)
class ExperimentConfig:
    """Sets how long a headless experiment trains, and how it is evaluated."""

    online_steps: int = 10_000
    auto_episodes: int = 100
    aided_episodes: int = 20
    risk_episodes: int = 60  # The first policy works alone in this many, to score its risk.
    budget: BudgetMode = BudgetMode.TOTAL
    retries: bool = True  # Under a ceiling, it asks to be shown a start where it failed.
    scores_first_policy: bool = True  # It is tried on the same starts as the last policy.
    practice_steps: int = 0  # With no new help, retraining waits for this many online steps.
    # Behaviour cloning gets this many more demonstrated steps. None takes the task's own share.
    extra_actions: int | None = None


@dataclass(frozen=True, kw_only=True)
class Config:
    """Holds all the settings of learning, of the gate and of an experiment."""

    ensemble: EnsembleConfig = EnsembleConfig()
    # This replaces `ensemble` where the observation has positions, which are then related.
    relational: EnsembleConfig | None = None
    practice: PracticeConfig | None = None  # None imitates all help, and nothing else.
    critic: OutcomeCriticConfig | BellmanCriticConfig | None = OutcomeCriticConfig()
    classifier: ClassifierConfig | None = ClassifierConfig()
    correction: CorrectionConfig = CorrectionConfig()
    gate: GateConfig = GateConfig()
    experiment: ExperimentConfig = ExperimentConfig()
    rounds: RoundsConfig | None = None  # None goes on from the last weights after each episode.
    raw_observations: bool = False  # If true, the task's hand-made features are not used.
    demonstrations: int = 20  # The script makes this many if a task has none.
    first_rollouts: int = 30  # The first critic learns from this many unaided episodes.
    # A fleet cannot wait for those, so its worker spreads them over versions, this many to each.
    live_rollouts: int = 4
    # Help hides failures from the critic, so it gets `update_rollouts` more unaided episodes
    # after every `rollout_interval` online steps, or after each of `rounds`.
    update_rollouts: int = 2
    rollout_interval: int = 1000
    calibration_states: int = 3000  # Thresholds come from this many of the newest robot states.
    scored_labels: int | None = None  # The policy's error is measured on this many. None is all.
    robot_only_episodes: int = 300  # The newest this many are trained on; supervised ones always.
    evaluation_episodes: int = 10  # The worker tries each new version alone in this many.
    unaided_steps: int | None = None  # Rollouts and evaluations end after this many steps.

    def __post_init__(self) -> None:
        if self.critic and isinstance(self.critic, BellmanCriticConfig) != bool(self.rounds):
            raise ValueError(
                "The paper's critic needs `rounds`, and no other critic may have them."
            )
        if self.critic and self.practice:
            raise ValueError("Risk comes from a critic or from the memory of `practice`, not both.")

    def only_for(self, algorithm: Algorithm) -> Self:
        """Return these settings without the networks that `algorithm` does not use."""
        ensemble, rounds = self.ensemble, self.rounds
        if rounds and algorithm.uses_classifier:
            rounds = replace(rounds, held_out_share=0.3, holds_out_for_ever=True)
        elif rounds and not algorithm.uses_alpha:
            rounds = replace(rounds, held_out_share=0.0)
        if rounds and (algorithm.uses_classifier or algorithm is Algorithm.HG):
            ensemble = replace(ensemble, members=1)  # The authors' code does this.
        return replace(
            self,
            ensemble=ensemble,
            rounds=rounds,
            critic=self.critic if algorithm.uses_risk else None,
            classifier=self.classifier if algorithm.uses_classifier else None,
        )


_DEFAULT = Config(
    relational=EnsembleConfig(
        members=3,
        hidden=(64, 64, 64),
        batch_size=64,
        learning_rate=1e-2,
        first_steps=2000,
        update_steps=300,
        input_noise=0.04,
        bootstraps=False,
    ),
    practice=PracticeConfig(),
    critic=None,
    experiment=ExperimentConfig(budget=BudgetMode.CEILING, practice_steps=1500),
)
_PLAIN_ADAM: dict[str, Any] = {"weight_decay": 0.0, "anneals": False}

PRESETS = {
    "default": _DEFAULT,
    # This follows the paper's appendix, and the authors' code where that is silent.
    "paper": Config(
        ensemble=EnsembleConfig(
            hidden=(256, 256), batch_size=100, max_intervention_weight=1.0, **_PLAIN_ADAM
        ),
        critic=BellmanCriticConfig(
            hidden=(256, 256), batch_size=50, first_steps=12_500, **_PLAIN_ADAM
        ),
        classifier=ClassifierConfig(batch_size=100, first_steps=2500, **_PLAIN_ADAM),
        gate=GateConfig(cede_streak=1, cede_risk_quantile=0.5, stuck_steps=0),
        experiment=ExperimentConfig(budget=BudgetMode.PAPER),
        rounds=RoundsConfig(),
        raw_observations=True,
        demonstrations=30,
        first_rollouts=10,
        live_rollouts=10,
        update_rollouts=10,
    ),
    # This is for tests. It takes seconds, and learns little.
    "tiny": replace(
        _DEFAULT,
        ensemble=EnsembleConfig(hidden=(32, 32), first_steps=200, update_steps=20),
        relational=EnsembleConfig(hidden=(32, 32), first_steps=200, update_steps=20),
        classifier=ClassifierConfig(hidden=(32,), first_steps=50, update_steps=10),
        correction=CorrectionConfig(first_steps=20, watched_episodes=2),
        # It spends its budget, so that even a few steps bring requests.
        experiment=ExperimentConfig(
            online_steps=100, auto_episodes=2, aided_episodes=1, risk_episodes=2
        ),
        evaluation_episodes=1,
        unaided_steps=15,
        demonstrations=2,
        first_rollouts=1,
        update_rollouts=1,
    ),
}


_HEAD = (100, 50, 10)  # These layers follow the convolutions of `thrifty.vision`.
_CONVOLUTIONAL: dict[str, Any] = {"hidden": _HEAD, "batch_size": 32, "learning_rate": 1e-3}
_PAPER_CONVOLUTIONAL: dict[str, Any] = _PLAIN_ADAM | {
    "hidden": _HEAD,
    "batch_size": 64,
    "learning_rate": 2.5e-4,
    "first_steps": 1500,
}
_TINY_CONVOLUTIONAL: dict[str, Any] = {
    "hidden": _HEAD,
    "members": 2,
    "batch_size": 8,
    "first_steps": 10,
    "update_steps": 3,
}
_IMAGE_EXPERIMENT = ExperimentConfig(online_steps=1500, auto_episodes=50, risk_episodes=20)
# Pictures are slow to search and to train on afresh, and their scale hardly changes.
_IMAGE_PRACTICE = PracticeConfig(remembered_steps=1000, refit_growth=None)

# These are the presets for a task that is seen through a camera.
IMAGE_PRESETS = {
    "default": replace(
        _DEFAULT,
        ensemble=EnsembleConfig(first_steps=600, update_steps=60, **_CONVOLUTIONAL),
        practice=_IMAGE_PRACTICE,
        classifier=ClassifierConfig(first_steps=200, update_steps=20, **_CONVOLUTIONAL),
        experiment=replace(_IMAGE_EXPERIMENT, budget=BudgetMode.CEILING, practice_steps=500),
        demonstrations=25,
        calibration_states=400,
        scored_labels=400,
        robot_only_episodes=60,
    ),
    "paper": replace(
        PRESETS["paper"],
        ensemble=EnsembleConfig(max_intervention_weight=1.0, **_PAPER_CONVOLUTIONAL),
        critic=BellmanCriticConfig(**_PAPER_CONVOLUTIONAL),
        classifier=ClassifierConfig(**_PAPER_CONVOLUTIONAL),
        experiment=replace(_IMAGE_EXPERIMENT, budget=BudgetMode.PAPER),
        rounds=RoundsConfig(steps=500, extra_gradient_steps=0),
        demonstrations=25,
        first_rollouts=5,
        live_rollouts=5,
        update_rollouts=5,
        scored_labels=400,
        robot_only_episodes=60,
    ),
    "tiny": replace(
        PRESETS["tiny"],
        ensemble=EnsembleConfig(**_TINY_CONVOLUTIONAL),
        practice=_IMAGE_PRACTICE,
        classifier=ClassifierConfig(**_TINY_CONVOLUTIONAL),
    ),
}

# These are the presets for cameras that go through a pretrained encoder. The networks are
# perceptrons, as for numbers, but steps are as slow as with any camera.
EMBEDDING_PRESETS = {
    name: replace(
        IMAGE_PRESETS[name],
        ensemble=plain.ensemble,
        critic=plain.critic,
        classifier=plain.classifier,
    )
    for name, plain in PRESETS.items()
}


def get_preset(name: str, sees_images: bool = False) -> Config:
    """Return the settings named `default`, `paper` or `tiny`, for numbers or for images."""
    try:
        return (IMAGE_PRESETS if sees_images else PRESETS)[name]
    except KeyError:
        raise ThriftyError(f"Unknown preset {name!r}. Choose from: {', '.join(PRESETS)}.") from None
