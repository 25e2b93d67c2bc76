"""The Celery workers that `up` runs."""

import signal
from functools import partial

from thriftyweb.experiments.models import Work
from thriftyweb.launcher.processes import Child
from thriftyweb.training.broker import EXPERIMENT_QUEUE


def local_workers() -> list[Child]:
    """Their jobs are taken up again at the next start, so Ctrl-C need not wait for them."""
    worker = partial(Child, module="worker", stop_signal=signal.SIGKILL)
    return [
        worker(name="worker"),
        worker(
            name="experiments",
            arguments=["--queues", EXPERIMENT_QUEUE],
            is_wanted=lambda: bool(Work.all_unfinished()),  # It is large, and rarely needed.
        ),
    ]
