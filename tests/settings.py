"""The real settings, on a throwaway data folder."""

import atexit
import os
import shutil
import tempfile

os.environ["THRIFTY_HOME"] = tempfile.mkdtemp(prefix="thriftyweb-tests-")
os.environ["THRIFTY_PRESET"] = "tiny"
os.environ["OMP_NUM_THREADS"] = "1"  # More only spin, beside the servers that tests start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each of those compiles the source again.
atexit.register(shutil.rmtree, os.environ["THRIFTY_HOME"], ignore_errors=True)

from thriftyweb.settings import *  # noqa: E402, F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # The real one is slow.
