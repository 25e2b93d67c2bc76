"""`python -m worker.transfer ID ATTEMPT FOLDER` does one claimed transfer."""

import os
import sys
from pathlib import Path

from thriftyweb.launcher.lifeline import exit_with_parent

exit_with_parent()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "thriftyweb.settings")

import django  # noqa: E402

django.setup()

from worker.transfer.work import carry_out  # noqa: E402

carry_out(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
