"""`python -m worker` runs the Celery worker, for training and evaluation or for `--queues`."""

import os
import sys
import warnings

from thriftyweb.launcher.lifeline import exit_with_parent

exit_with_parent()
os.nice(10)  # Training can wait; a person who is driving cannot.
# Idle threads would otherwise spin, on cores that the robots need.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"

import django  # noqa: E402

django.setup()

from worker.tasks import app  # noqa: E402

# Celery warns against root because of pickled messages, and this worker takes only JSON.
warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
# The solo pool does not fork, which torch's threads would not survive.
app.worker_main(
    [
        "--quiet",
        "worker",
        "--pool=solo",
        "--without-gossip",
        "--without-mingle",
        "--without-heartbeat",
        *(sys.argv[1:] or ["--queues", "training,evaluation"]),
    ]
)
