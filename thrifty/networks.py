"""Runs the trained networks in numpy, so that a robot needs no torch."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from thrifty import vision
from thrifty._moves import Moves
from thrifty._relations import Relations, steered
from thrifty.acting import Percept
from thrifty.arrays import Features, Floats, Observations
from thrifty.view import View, is_plain_image

_GAP_GAIN = 4  # A difference of actions tells more than any one number of the state.


class Layer(NamedTuple):
    """Holds the weights of one layer for each of M networks."""

    weight: Floats  # (M, inputs, outputs), or M of a convolution's, as in `thrifty.vision`.
    bias: Floats  # (M, 1, outputs)


Layers: TypeAlias = tuple[Layer, ...]


class Strays(NamedTuple):
    """Says whether the robot is expected to stray from the supervisor by more than each limit."""

    safe: bool = False
    lazy: bool = False


NO_STRAYS = Strays()


def stray_limits(action_size: int) -> tuple[float, float]:
    """Return the discrepancies above which SafeDAgger and LazyDAgger ask for help.

    The paper gives them as shares of the largest possible discrepancy.
    """
    return 0.008 * 4 * action_size, 0.015 * 4 * action_size


def discrepancy(robot_actions: Floats, supervisor_actions: Floats) -> Floats:
    """Return the squared distance between actions (..., A)."""
    return np.asarray(np.square(robot_actions - supervisor_actions).sum(axis=-1))


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Holds a policy's action in one state, and the scores by which a gate judges that state."""

    action: Floats  # (A,)
    novelty: float
    risk: float
    strays: Strays = NO_STRAYS
    progress: float = math.nan  # This share of the task is done, if the policy can tell.
    uncorrected: Floats | None = None  # (A,). This is the lab's action, if `action` may correct it.
    fault: str = ""  # This says why a lab's policy gave no action.
    is_pending: bool = False  # The policy is still computing, and a real-time robot holds.

    @property
    def proposed_action(self) -> Floats:
        """Return the policy's own action, before any correction."""
        return self.action if self.uncorrected is None else self.uncorrected

    @property
    def is_broken(self) -> bool:
        """Return whether the action or a score is not a finite number."""
        return not all(math.isfinite(number) for number in (self.novelty, self.risk, *self.action))


@dataclass(frozen=True, kw_only=True)
class Encoder:
    """Turns observations (N, O) into standardised features (N, F)."""

    features: Features | None  # None passes the observation on as it is.
    mean: Floats  # (F,), or the shape of an image.
    scale: Floats  # This has the shape of `mean`.
    view: View | None = None  # None takes the task's plain observation.
    relations: Relations | None = None  # These replace `features` if there are positions.
    moves: Moves | None = None  # If the actions are places, the networks answer with these.

    @property
    def images(self) -> int:
        """Return how many pictures the features begin with."""
        return self.view.images if self.view else int(is_plain_image(self.mean))

    @property
    def sees_images(self) -> bool:
        return bool(self.images)

    def as_moves(self, states: Floats, actions: Floats) -> Floats:
        """Return actions (N, A) in these encoded states, on the scale that the networks use."""
        return self.moves.of(states, actions) if self.moves else actions

    def __call__(self, observations: Observations) -> Floats:
        if self.view and not self.relations:
            rows = self.view.unpack(observations)
            rows -= self.mean
            rows /= self.scale
            return rows
        features = self.relations or self.features
        values = features(observations) if features else observations
        standard = (values - self.mean) / self.scale
        return standard.astype(np.float32, copy=False).reshape(len(values), self.mean.size)


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """An ensemble acts on its members' mean. Their variance is the novelty of the state."""

    encoder: Encoder
    layers: Layers

    # It is a `thrifty.acting.Controller` too, with no memory.
    checkpoint: ClassVar[str] = "ensemble"

    def __call__(self, percept: Percept) -> Floats:
        return self.assess(percept.observation).action

    def reset(self) -> None:
        pass

    def member_actions(self, states: Floats) -> Floats:
        """Map encoded states (N, F) to actions (M, N, A)."""
        outputs = _forward(self.layers, states)
        if relations := self.encoder.relations:
            outputs = steered(outputs, relations.moves(states)).clip(-1, 1)
        else:
            outputs = np.tanh(outputs)
        return self.encoder.moves.actions(states, outputs) if self.encoder.moves else outputs

    def keys(self, states: Floats) -> Floats:
        """Map encoded states (N, F) to rows (N, K) that lie close if the states are alike."""
        convolutions = [(w[0], b[0]) for w, b in self.layers if w.ndim > 3]
        return vision.embed(convolutions, states) if convolutions else states

    def act(self, states: Floats) -> tuple[Floats, Floats]:
        """Map encoded states (N, F) to actions (N, A) and their novelty (N,)."""
        actions = self.member_actions(states)
        return actions.mean(axis=0), actions.var(axis=0).mean(axis=-1)

    def assess(self, observation: Observations) -> Assessment:
        """Assess with no critic, as for the rollouts that the critic is then trained on."""
        actions, novelty = self.act(self.encoder(observation[None]))
        return Assessment(action=actions[0], novelty=float(novelty[0]), risk=math.nan)


@dataclass(frozen=True, kw_only=True)
class Critic:
    """Estimates Q(s, a), the discounted probability that the robot goes on to reach the goal."""

    layers: Layers
    target: Layers | None = None  # This is kept only if the next round trains on from it.

    def risk(self, states: Floats, actions: Floats) -> Floats:
        """Return 1 − Q (N,) for encoded states (N, F) and actions (N, A)."""
        logits = _forward(self.layers, np.concatenate([states, actions], axis=-1))
        # This is 1 − sigmoid(x), in a form that cannot overflow.
        return np.asarray(0.5 - 0.5 * np.tanh(0.5 * logits.min(axis=0)[:, 0]))


@dataclass(frozen=True, kw_only=True)
class Classifier:
    """Predicts whether the robot will stray, with one network for each of `stray_limits`."""

    layers: Layers

    def strays(self, state: Floats) -> Strays:
        """Return whether the robot is expected to stray in one encoded state (1, F)."""
        return Strays(*(_forward(self.layers, state)[:, 0, 0] > 0).tolist())


@dataclass(frozen=True, kw_only=True)
class Correction:
    """A correction tells when the ensemble's action should replace that of a lab's policy.

    Many an action looks wrong in an episode that succeeds. So with a `tolerance`, nothing is
    replaced until the policy stalls, strays, or disagrees with the ensemble by more than that.
    """

    layers: Layers
    tolerance: Floats | None = None  # (T,). This limits the mean disagreement up to each step.
    takes_over: bool = False  # If true, the ensemble finishes an episode once it has acted in it.

    @staticmethod
    def cues(proposed: Floats, own: Floats) -> Floats:
        """Return what it sees besides the state: the lab's actions (N, A) and their differences."""
        return np.hstack([proposed, _GAP_GAIN * np.abs(proposed - own)]).astype(np.float32)

    def is_due(self, state: Floats, proposed: Floats, own: Floats) -> bool:
        """Return whether the lab's action (A,) looks wrong in one encoded state (1, F)."""
        inputs = np.hstack([state, self.cues(proposed[None], own[None])])
        return bool(_forward(self.layers, inputs).mean() > 0)


def _forward(layers: Layers, values: Floats) -> Floats:
    convolutions = [layer for layer in layers if layer.weight.ndim > 3]
    if convolutions:
        members = zip(*(zip(*layer, strict=True) for layer in convolutions), strict=True)
        values = np.stack([vision.embed(member, values) for member in members])
    for weight, bias in layers[len(convolutions) : -1]:
        values = values @ weight + bias
        values = vision.elu(values) if convolutions else np.maximum(values, 0)
    return values @ layers[-1].weight + layers[-1].bias
