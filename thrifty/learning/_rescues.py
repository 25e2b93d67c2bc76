"""Reads from episodes when a lab's policy was rescued, and how long a rescue can wait."""

from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from thrifty._track_record import FAILURES
from thrifty.arrays import Bools, Floats
from thrifty.config import CorrectionConfig
from thrifty.episode import Episode
from thrifty.networks import discrepancy

SAME = 1e-8  # An action this near the proposed one is that action, but for rounding.
_LATE_SHARE = 0.25  # A rescue is late if it begins after this share of a usual success.
_MARGIN_STEP, _LEAST_MARGIN = 0.2, -3.0  # At the least margin, nearly nothing is tolerated.


def proposals(episode: Episode) -> Floats:
    known = episode.proposed_actions
    return np.full_like(episode.actions, np.nan) if known is None else known


def corrected_steps(episode: Episode) -> Bools:
    """Return the steps (T,) on which the robot took another action than the policy proposed."""
    return ~episode.supervised & (discrepancy(episode.actions, proposals(episode)) >= SAME)


def before_correction(episode: Episode) -> Bools:
    """Return the steps (T,) of a lab's policy that led up to the first corrected step."""
    first = corrected_steps(episode).argmax() if episode.checkpoint else 0
    return np.asarray(np.arange(len(episode)) < first)


def rescue_step(episode: Episode) -> int:
    """Return the first step that was helped or corrected, or 0 if none was."""
    return int(_rescued_steps(episode).argmax())


def is_own_success(episode: Episode) -> bool:
    return episode.success and not _rescued_steps(episode).any()


def late_step(episodes: Sequence[Episode]) -> int:
    """Return the step after which a rescue is late, and may fail however good it is."""
    return int(_LATE_SHARE * np.median([len(e) for e in episodes if e.success] or [0]))


def affordable_margin(episodes: Sequence[Episode], config: CorrectionConfig) -> float:
    """Return how many deviations above its successes a policy may disagree with ours.

    Each failure that had no early rescue narrows the margin, and every other episode widens it
    a little, so such failures settle at `lost_share`. This is the update of adaptive conformal
    inference (Gibbs and Candès, 2021).
    """
    margin, late = config.margin, late_step(episodes)
    for episode in dropwhile(lambda each: not each.supervised.any(), episodes):
        is_lost = episode.outcome in FAILURES and not _rescued_steps(episode)[: late + 1].any()
        margin += _MARGIN_STEP * (config.lost_share - is_lost)
        margin = min(max(margin, _LEAST_MARGIN), config.margin)
    return margin


def _rescued_steps(episode: Episode) -> Bools:
    return episode.supervised | corrected_steps(episode)
