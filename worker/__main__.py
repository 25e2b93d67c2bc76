"""`python -m worker [GROUP ...]` runs a worker for these groups of queues, or for all of them."""

import os
import sys

from thriftyweb.launcher.lifeline import exit_with_parent

exit_with_parent()
os.nice(10)  # Background work can wait; a person who is driving cannot.
# Idle threads would otherwise spin, on cores that the robots need.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"

import django  # noqa: E402

django.setup()

from worker.manager import serve  # noqa: E402

serve(sys.argv[1:])
os._exit(0)  # Unloading torch would take seconds.
