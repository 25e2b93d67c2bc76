"""The real settings, on a throwaway data folder. THRIFTY_TEST_MANY adds PostgreSQL and Redis."""

import atexit
import os
import shutil
import tempfile

from benchmarks.services import running_services
from benchmarks.stack import DEPLOYMENT_VARIABLES

os.environ["THRIFTY_HOME"] = tempfile.mkdtemp(prefix="thriftyweb-tests-")
os.environ["THRIFTY_PRESET"] = "tiny"
# Tiny policies nearly always fail, so under a ceiling they would keep asking for demonstrations.
os.environ["THRIFTY_BUDGET_MODE"] = "total"
os.environ["OMP_NUM_THREADS"] = "1"  # More only spin, beside the servers that tests start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each of those compiles the source again.
atexit.register(shutil.rmtree, os.environ["THRIFTY_HOME"], ignore_errors=True)

for name in DEPLOYMENT_VARIABLES:
    os.environ.pop(name, None)
ON_MANY_MACHINES = bool(os.environ.pop("THRIFTY_TEST_MANY", ""))
if ON_MANY_MACHINES:
    _services = running_services()
    os.environ |= _services.__enter__().new_environment()
    atexit.register(_services.__exit__, None, None, None)

from thriftyweb.settings import *  # noqa: E402, F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # The real one is slow.
