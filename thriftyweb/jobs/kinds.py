"""The kinds of job, and the queue and the limits of each. `worker.running` has their functions."""

from dataclasses import dataclass
from datetime import timedelta

from django.db import models


class Kind(models.TextChoices):
    TRAINING = "training", "Training"
    EVALUATION = "evaluation", "Evaluation"
    IMPORT = "import", "Import"
    EXPORT = "export", "Export"
    EXPERIMENT = "experiment", "Experiment"
    STUDY = "study", "Preparing a study"
    UPLOAD = "upload", "Storing a large episode"
    REPLAY = "replay", "Drawing replays"
    FLAGS = "flags", "Checking new episodes"
    EXPIRY = "expiry", "Deleting expired files"
    UPKEEP = "upkeep", "Upkeep"


@dataclass(frozen=True)
class Queue:
    """A Celery queue. Each worker does one job of a queue at a time, in a process of its own."""

    name: str
    group: str  # `thriftyweb worker GROUP` serves every queue of that group.
    time_limit: timedelta
    reuses_process: bool = True  # Simulators are slow to make, so they are kept between jobs.
    gives_way: bool = False  # Beside a large fleet, its jobs get only the time that is left over.


@dataclass(frozen=True)
class Rules:
    queue: Queue
    is_public: bool = True  # If not, only administrators and the job's own user see it.
    is_routine: bool = False  # It runs so often that its row is deleted when it succeeds.
    period: timedelta = timedelta(0)  # If set, workers queue it by themselves, this often.
    is_needed: str = ""  # The path of a function that tells whether a periodic job has work.
    lost_after: timedelta = timedelta(seconds=20)  # With no heartbeat.
    # The paths of functions that take the job. Each runs in the transaction that changes its state.
    on_failure: str = ""  # It has failed for good, or was cancelled.
    on_retry: str = ""  # A person asks for it again. This may refuse by raising `ThriftyError`.


_HOUR = timedelta(hours=1)
_EXPERIMENTS = Queue("experiments", "experiments", 7 * 24 * _HOUR, gives_way=True)
_UPKEEP = Queue("upkeep", "evaluation", 6 * _HOUR)
_VERSIONS = "thriftyweb.training.policies.versions"
_TRANSFERS = "thriftyweb.training.datasets.transfers"
# The libraries that read and write datasets keep other threads waiting, the heartbeat included.
_DATASET_SILENCE = timedelta(seconds=60)

RULES: dict[str, Rules] = {
    Kind.TRAINING: Rules(Queue("training", "training", 24 * _HOUR, gives_way=True)),
    Kind.EVALUATION: Rules(
        Queue("evaluation", "evaluation", 6 * _HOUR, gives_way=True),
        on_failure=f"{_VERSIONS}.give_up_evaluating",
        on_retry=f"{_VERSIONS}.evaluate_again",
    ),
    Kind.IMPORT: Rules(
        Queue("imports", "evaluation", 24 * _HOUR, reuses_process=False),
        is_public=False,
        lost_after=_DATASET_SILENCE,
        on_retry=f"{_TRANSFERS}.reopen",
    ),
    Kind.EXPORT: Rules(
        Queue("exports", "evaluation", 24 * _HOUR, reuses_process=False),
        is_public=False,
        lost_after=_DATASET_SILENCE,
        on_retry=f"{_TRANSFERS}.reopen",
    ),
    Kind.EXPERIMENT: Rules(_EXPERIMENTS),
    Kind.STUDY: Rules(_EXPERIMENTS, is_public=False),
    Kind.UPLOAD: Rules(
        Queue("uploads", "evaluation", _HOUR),
        is_public=False,
        on_failure="thriftyweb.journals.joining.give_up",
    ),
    Kind.REPLAY: Rules(
        Queue("replays", "evaluation", 6 * _HOUR),
        is_routine=True,
        on_failure="thriftyweb.training.episodes.replay_frames.give_up",
    ),
    Kind.FLAGS: Rules(
        _UPKEEP,
        is_routine=True,
        period=timedelta(seconds=5),
        is_needed="thriftyweb.training.episodes.flags.is_any_unchecked",
    ),
    Kind.EXPIRY: Rules(_UPKEEP, is_routine=True, period=timedelta(minutes=1)),
    Kind.UPKEEP: Rules(_UPKEEP, period=_HOUR),
}
QUEUES = {rules.queue.name: rules.queue for rules in RULES.values()}
GROUPS = tuple(dict.fromkeys(queue.group for queue in QUEUES.values()))


def kinds_in(queue: str) -> list[str]:
    return [kind for kind, rules in RULES.items() if rules.queue.name == queue]
