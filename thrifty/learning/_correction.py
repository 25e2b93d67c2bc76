"""Learns where a lab's policy goes wrong, so that our networks act there and nowhere else."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from thrifty._tolerance import NEVER, tolerance_from
from thrifty._track_record import FAILURES
from thrifty.arrays import Bools, Floats
from thrifty.config import CorrectionConfig
from thrifty.episode import Actor, Episode, Kind
from thrifty.learning._rescues import (
    SAME,
    affordable_margin,
    before_correction,
    corrected_steps,
    is_own_success,
    late_step,
    proposals,
    rescue_step,
)
from thrifty.learning.calibration import _member_actions
from thrifty.learning.data import moves_of
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, reported_steps
from thrifty.networks import Correction, Encoder, Ensemble, discrepancy

# A correction is narrowed once this many of its episodes, and this share, failed or needed help.
_TELLING_EPISODES, _LET_DOWN_SHARE = 4, 0.6
_TRY_STEPS = 5  # Help that comes within fewer corrected steps is not the correction's fault.
# The tolerance is measured on at least, and at most, this many of the policy's own successes.
_FEWEST_HELD_OUT, _MOST_HELD_OUT = 2, 20
_HOPELESS_TRIES = 12  # With too few successes in this many tries, none are waited for.


def with_stand_ins(episodes: Sequence[Episode], wanted: int) -> list[Episode]:
    """Take the robot's first successes for demonstrations, as far as those are lacking."""
    lacking = wanted - sum(episode.kind is Kind.DEMONSTRATION for episode in episodes)
    alone = [n for n, e in enumerate(episodes) if e.success and not e.supervised.any()]
    chosen = alone[: max(lacking, 0)]
    return [
        replace(e, kind=Kind.DEMONSTRATION, actors=np.full_like(e.actors, Actor.SCRIPT))
        if n in chosen
        else e
        for n, e in enumerate(episodes)
    ]


def held_out_successes(episodes: Sequence[Episode], checkpoint: str) -> list[Episode]:
    """Return the checkpoint's successes that set its tolerance, and so must not be imitated.

    Our networks agree more with what they imitated, which would make the tolerance too tight.
    The oldest are taken, since a tolerance had least part in choosing them.
    """
    own = [e for e in episodes if checkpoint and e.checkpoint == checkpoint and is_own_success(e)]
    return own[:_MOST_HELD_OUT]


def usual_gap(episodes: Sequence[Episode], ensemble: Ensemble) -> float:
    """Return how far the lab's policy usually is from our networks, where it succeeds alone."""
    good = filter(is_own_success, episodes)
    gaps = [discrepancy(_own_actions(e, ensemble), e.actions) for e in good]
    return float(np.concatenate(gaps).mean()) if gaps else 0.0


def train_correction(
    episodes: Sequence[Episode],
    held_out: Sequence[Episode],
    ensemble: Ensemble,
    config: CorrectionConfig,
    rng: np.random.Generator,
    progress: Progress,
) -> Correction | None:
    """Train a correction on one checkpoint's episodes, and set its tolerance from `held_out`.

    Return None if no supervisor has yet done otherwise than the checkpoint proposed.
    """
    encoder = ensemble.encoder
    episodes = [_in_moves(episode, encoder) for episode in episodes]
    ensemble = replace(ensemble, encoder=replace(encoder, moves=None))
    if not any(_overruled(episode, config).any() for episode in episodes):
        return None
    observations, cues, labels, weights = [], [], [], []
    # By joint targets, our networks seldom do a whole task as well as a lab's policy.
    is_trusted = not encoder.moves and _has_served(episodes, config)
    verdicts = _verdicts if is_trusted else _narrow_verdicts
    for episode in episodes:
        proposed, own = proposals(episode), _own_actions(episode, ensemble)
        wrong, right = verdicts(episode, discrepancy(own, proposed) > config.least_gap, config)
        rows = (wrong | right) & np.isfinite(proposed).all(axis=1)
        observations.append(episode.observations[rows])
        cues.append(Correction.cues(proposed[rows], own[rows]))
        labels.append(wrong[rows])
        weights.append(np.full(rows.sum(), 1 / len(episode)))  # A long stall counts only once.
    inputs = Inputs(ensemble.encoder, np.concatenate(observations), np.concatenate(cues))
    is_wrong, weight = np.concatenate(labels), np.concatenate(weights)
    if not is_wrong.any():
        return None
    wanted = tensor(is_wrong.astype(np.float32))[:, None]
    network, steps = inputs.network(None, config, 1, rng)
    optimiser = Optimiser(network, config, steps)
    shape = steps, config.members, config.batch_size
    batches = rng.choice(len(weight), shape, p=weight / weight.sum())
    for step in reported_steps(steps, "Training the correction", progress):
        rows = batches[step]
        optimiser.minimise(cross_entropy(network(inputs[rows]), wanted[rows], reduction="none"))
    tolerance = _tolerance(episodes, [_in_moves(e, encoder) for e in held_out], ensemble, config)
    return Correction(layers=network.to_layers(), tolerance=tolerance, takes_over=is_trusted)


def _tolerance(
    episodes: Sequence[Episode],
    held_out: Sequence[Episode],
    ensemble: Ensemble,
    config: CorrectionConfig,
) -> Floats | None:
    if len(held_out) < _FEWEST_HELD_OUT:
        # A guess might have it corrected from every start, and then it would never get to succeed.
        tries = sum(not episode.supervised.all() for episode in episodes)
        return NEVER if tries < _HOPELESS_TRIES else None
    gaps = [discrepancy(_own_actions(e, ensemble), e.actions) for e in held_out]
    return tolerance_from(gaps, affordable_margin(episodes, config))


def _in_moves(episode: Episode, encoder: Encoder) -> Episode:
    """Return the episode with its joint targets turned into moves.

    Two targets differ too little to tell that a person did otherwise, but two moves do not.
    """
    seen = episode.observations
    return replace(
        episode,
        actions=moves_of(encoder, seen, episode.actions),
        proposed_actions=moves_of(encoder, seen, proposals(episode)),
    )


def _verdicts(episode: Episode, differs: Bools, config: CorrectionConfig) -> tuple[Bools, Bools]:
    """Return the steps (T,) on which the lab's action was wrong, and those on which it was right.

    `differs` tells where our networks would do otherwise. Only there can a correction matter.
    """
    overruled, alone = _overruled(episode, config), ~episode.supervised
    followed = alone & (discrepancy(episode.actions, proposals(episode)) < SAME)
    has_failed = episode.outcome in FAILURES
    # It is to blame for all that it did before a person did otherwise, or before it failed.
    last = len(episode) if has_failed else np.flatnonzero(overruled).max(initial=0)
    is_suspect = (np.arange(len(episode)) < last) | before_correction(episode)
    corrected = alone & ~followed & episode.success
    wrong = overruled | corrected | (followed & is_suspect & differs)
    return wrong, followed & ~is_suspect & ~_in_doubt(episode) & episode.success


def _narrow_verdicts(episode: Episode, _: Bools, config: CorrectionConfig) -> tuple[Bools, Bools]:
    """Return the wrong steps and the right ones, if our networks do the task worse than the policy.

    They then take over only where it broke down, and for a short way.
    """
    overruled, corrected = _overruled(episode, config), corrected_steps(episode)
    if episode.success and not overruled.any():
        return corrected, ~(corrected | before_correction(episode) | _in_doubt(episode))
    has_failed = episode.outcome in FAILURES or overruled.any()
    # If our networks had led it astray, the lab's policy is not to blame for what followed.
    is_astray = corrected.sum() > overruled.sum()
    return overruled & ~is_astray, corrected & has_failed & is_astray


def _has_served(episodes: Sequence[Episode], config: CorrectionConfig) -> bool:
    """Return whether early corrections have mostly succeeded alone, or are too few to tell."""
    late = late_step(episodes)
    ended = [e for e in episodes if e.success or e.outcome in FAILURES]
    judged = [e for e in ended if _had_a_try(e) and rescue_step(e) <= late]
    let_down = [not e.success or bool(_overruled(e, config).any()) for e in judged]
    return sum(let_down) < max(_TELLING_EPISODES, _LET_DOWN_SHARE * len(judged))


def _had_a_try(episode: Episode) -> bool:
    """Return whether a correction acted before any help, so that the result tells of its worth."""
    unhelped = np.cumsum(episode.supervised) == 0
    return bool((corrected_steps(episode) & unhelped).sum() >= _TRY_STEPS)


def _in_doubt(episode: Episode) -> Bools:
    """Return the steps (T,) up to the last on which a person acted and the policy gave no action.

    Nobody can tell whether that person was mending what the policy had done.
    """
    unanswered = episode.supervised & np.isnan(proposals(episode)).any(axis=1)
    return np.asarray(np.arange(len(episode)) <= np.flatnonzero(unanswered).max(initial=-1))


def _overruled(episode: Episode, config: CorrectionConfig) -> Bools:
    """Return the steps (T,) on which a supervisor did otherwise, in help that did not fail."""
    differs = discrepancy(episode.actions, proposals(episode)) > config.least_gap
    return np.asarray(episode.supervised & differs & (episode.outcome not in FAILURES))


def _own_actions(episode: Episode, ensemble: Ensemble) -> Floats:
    return np.asarray(_member_actions(ensemble, episode.observations).mean(axis=0))
