"""Chooses and reads the episodes for one training, within fixed limits of time and memory."""

import logging
import random
from collections import Counter
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from django.db.models import Count, F, Q, QuerySet, Sum

import thrifty.episode
from robots.tasks.spec import Task
from thrifty.arrays import Ints
from thrifty.config import Config
from thrifty.episode import Kind, Reason
from thrifty.episode_file import check_trainable
from thrifty.errors import BadDataError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.training import store
from thriftyweb.training.episodes import trimming
from thriftyweb.training.models import WORKER, Episode
from worker.seeing import Seeing

logger = logging.getLogger(__name__)

# The learner holds several copies of its observations, and scores all of them at once.
MAX_STEPS = 200_000
MAX_OBSERVATION_BYTES = 256 * 2**20
# Beyond this many episodes with a supervisor's steps, each training reads a new sample of them.
# An update goes on from the last weights for a few hundred steps, so a smaller sample serves it.
MAX_TAUGHT_EPISODES, MAX_TAUGHT_IN_UPDATE = 1000, 500

_BY_PERSON = Q(supervisor_steps__gt=F("scripted_steps"))
# Each group gets an even share of the sample, so that a large one cannot crowd out a small one.
_TAUGHT_GROUPS = (
    _BY_PERSON & Q(kind=Kind.DEMONSTRATION),
    _BY_PERSON & ~Q(kind=Kind.DEMONSTRATION),
    ~_BY_PERSON,
)
_PRIME = 2**31 - 1


@dataclass
class TrainingData:
    """The episodes as the learner takes them, and counts of all that they stand for."""

    rows: list[Episode]  # Those that were chosen, oldest first.
    unsampled: Counter[str]  # Sums over the taught episodes that were not chosen this time.
    episodes: list[thrifty.episode.Episode] = field(default_factory=list)
    supervisor_steps: int = 0  # Counted before any sampling or thinning.
    steps_left_out: int = 0
    skipped: list[Episode] = field(default_factory=list)

    def describe(self, task: str, new_rollouts: int) -> dict[str, int]:
        """Return the counts that a policy version records about its data."""
        rows = [row for row in self.rows if not row.fault]
        kinds = Counter(row.kind for row in rows)
        scripted_steps = sum(row.scripted_steps for row in rows)
        return {
            "demonstrations": kinds[Kind.DEMONSTRATION],
            "online_episodes": kinds[Kind.ONLINE],
            "rollouts": kinds[Kind.ROLLOUT] + new_rollouts,
            "scripted_steps": scripted_steps + self.unsampled["scripted_steps"],
            "excluded_episodes": Episode.objects.filter(task=task, is_excluded=True).count(),
            "excluded_interventions": sum(len(row.excluded_interventions) for row in rows),
            "skipped_episodes": len(self.skipped),
            "unsampled_episodes": self.unsampled["episodes"],
            "steps_left_out": self.steps_left_out,
        }


def choose_episodes(task: str, config: Config, is_update: bool = False) -> TrainingData:
    """Choose the taught episodes or a sample of them, and the newest of the robots' own."""
    episodes = Episode.trainable(task)
    last = max(_ids(episodes.order_by("-pk"), 1), default=0)
    episodes = episodes.filter(pk__lte=last)  # One that arrives meanwhile is for the next training.
    most = MAX_TAUGHT_IN_UPDATE if is_update else MAX_TAUGHT_EPISODES
    ids, unsampled = _sample_taught(episodes.filter(supervisor_steps__gt=0), most, seed=last)
    ids += _ids(episodes.filter(supervisor_steps=0).order_by("-pk"), config.robot_only_episodes)
    # Without the first rollouts, the learner would ask for them again.
    ids += _ids(episodes.filter(kind=Kind.ROLLOUT), config.first_rollouts)
    return TrainingData(
        rows=list(Episode.objects.filter(pk__in=ids)),
        unsampled=unsampled,
        supervisor_steps=unsampled["supervisor_steps"],
        steps_left_out=unsampled["steps"],
    )


def _sample_taught(
    taught: QuerySet[Episode], most: int, seed: int
) -> tuple[list[int], Counter[str]]:
    """Return the ids of the sample, and the sums over the taught episodes that it leaves out.

    Half of each group's share goes to its newest episodes, and half to a draw from the older ones.
    """
    if len(ids := _ids(taught.order_by(), most + 1)) <= most:
        return ids, Counter()
    groups = [taught.filter(group) for group in _TAUGHT_GROUPS]
    sizes = taught.aggregate(
        **{f"n{n}": Count("pk", filter=q) for n, q in enumerate(_TAUGHT_GROUPS)}
    )
    shares = _fair_shares(list(sizes.values()), most)
    # The database draws the sample, by a hash of the id that differs with each seed.
    rng = random.Random(seed)
    scrambled = (F("pk") * rng.randrange(1, _PRIME) + rng.randrange(_PRIME)) % _PRIME
    ids = []
    for group, share in zip(groups, shares, strict=True):
        if newest := _ids(group.order_by("-pk"), share - share // 2):
            older = group.filter(pk__lt=newest[-1])
            ids += newest + _ids(older.order_by(scrambled * scrambled % _PRIME), share // 2)
    columns = ("steps", "supervisor_steps", "scripted_steps")
    sums = taught.exclude(pk__in=ids).aggregate(
        episodes=Count("pk"), **{f"all_{name}": Sum(name, default=0) for name in columns}
    )
    return ids, Counter({name.removeprefix("all_"): total for name, total in sums.items()})


def _ids(episodes: QuerySet[Episode], most: int) -> list[int]:
    return list(episodes.values_list("pk", flat=True)[:most])


def read_training_data(
    seeing: Seeing,
    config: Config,
    progress: Progress,
    notes_faults: bool = True,
    is_update: bool = False,
) -> TrainingData:
    """Read the chosen episodes. If they have too many steps, the longest ones are thinned.

    An episode that cannot be used is skipped. Any other `OSError` than a missing file fails the
    job, because storage that is down is no fault of one episode.
    """
    data = choose_episodes(seeing.task.name, config, is_update)
    most, rows = min(MAX_STEPS, MAX_OBSERVATION_BYTES // seeing.step_bytes), data.rows
    quotas = _fair_shares([row.kept_steps for row in rows], most)
    stage = "Embedding pictures" if seeing.view and seeing.view.pretrained else "Reading episodes"
    for number, (row, quota) in enumerate(zip(rows, quotas, strict=True)):
        (go_on := partial(progress, stage, number / len(rows)))()
        fault = ""
        try:
            pieces = _pieces(seeing.task, row)
            thinned = (_thinned(piece, quota * len(piece) // row.kept_steps) for piece in pieces)
            seen = [_in_memory(seeing.episode(row, piece, go_on)) for piece in thinned]
        except BadDataError as error:
            fault = str(error)
        except FileNotFoundError:
            fault = f"Its file, {row.file.name}, is missing."
        if notes_faults:
            _note_fault(row, fault)
        if fault:
            data.skipped.append(row)
            continue
        data.episodes += seen
        data.supervisor_steps += sum(int(piece.supervised.sum()) for piece in pieces)
        data.steps_left_out += sum(map(len, pieces)) - sum(map(len, seen))
    return data


def _pieces(task: Task, row: Episode) -> list[thrifty.episode.Episode]:
    episode, _, excluded = trimming.curated(row)
    store.check_fit(task, episode)
    check_trainable(episode)
    return episode.without(excluded) if excluded else [episode]


def _in_memory(episode: thrifty.episode.Episode) -> thrifty.episode.Episode:
    """Copy its arrays, since a view would keep its whole file open or in memory."""
    arrays = {name: each for name, each in vars(episode).items() if isinstance(each, np.ndarray)}
    copied = copy(episode)  # `replace` would check every number again.
    vars(copied).update({name: array.copy() for name, array in arrays.items()})
    return copied


def _note_fault(row: Episode, fault: str) -> None:
    if fault != row.fault:
        changes.record(WORKER, row, "skipped in training", row.fault, fault)
        row.fault = fault
        row.save(update_fields=["fault"])
    if fault:
        logger.warning("%s is skipped. %s", row, fault)


def _fair_shares(sizes: list[int], total: int) -> list[int]:
    """Share `total` out evenly, but give none more than its size."""
    shares = [0] * len(sizes)
    for done, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        shares[index] = min(sizes[index], total // (len(sizes) - done))
        total -= shares[index]
    return shares


def _thinned(episode: thrifty.episode.Episode, most: int) -> thrifty.episode.Episode:
    """Keep about `most` steps. The two ends always stay, and so does the outcome.

    Switches of control, a supervisor's steps and the robot's own each get a fair share, so that a
    short correction in a long episode stays whole.
    """
    if len(episode) <= max(most, 2):
        return episode
    is_switch = episode.reasons != Reason.NONE
    inner = np.arange(1, len(episode) - 1)
    kinds = np.where(is_switch, 2, episode.supervised)[inner]
    groups = [inner[kinds == kind] for kind in range(3)]
    shares = _fair_shares([len(group) for group in groups], max(most - 2, 0))
    kept = np.sort(np.concatenate([[0, len(episode) - 1], *map(_spread, groups, shares)]))
    return episode.only(kept)


def _spread(steps: Ints, count: int) -> Ints:
    return np.take(steps, np.arange(count) * len(steps) // max(count, 1))
