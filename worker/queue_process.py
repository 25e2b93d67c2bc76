"""The Celery worker of one queue. It runs each job in a child process, and watches over that.

It never opens the database, because it forks a new child whenever one ends.
"""

import multiprocessing
import os
import signal
import threading
import warnings

import django


def consume(queue_name: str, worker_name: str) -> None:
    """Run jobs from the queue, one at a time, until the process is killed."""
    os.setpgid(0, 0)  # One signal then ends it together with its child.
    threading.Thread(target=_end_with_manager, name="lifeline", daemon=True).start()
    django.setup()  # On macOS this is a new interpreter, and no fork.
    from thriftyweb.jobs.kinds import QUEUES
    from worker.tasks import app

    queue = QUEUES[queue_name]
    # Celery warns against root because of pickled messages, and this worker takes only JSON.
    warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
    # This one comes with each lost connection, and is about late acknowledgement, which is off.
    warnings.filterwarnings("ignore", r"\s*In Celery 5.1 we introduced")
    app.Worker(
        hostname=worker_name,
        queues=[queue.name],
        include=["worker.tasks"],
        pool_cls="prefork",
        concurrency=1,
        time_limit=queue.time_limit.total_seconds(),
        max_tasks_per_child=None if queue.reuses_process else 1,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        quiet=True,
    ).start()


def _end_with_manager() -> None:
    if manager := multiprocessing.parent_process():
        manager.join()
        os.killpg(0, signal.SIGKILL)
