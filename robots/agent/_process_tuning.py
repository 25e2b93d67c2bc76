"""Tunes thread switching and garbage collection, so that real-time ticks are not late."""

import gc
import sys

_SWITCH_INTERVAL_S = 0.0005  # By default, another thread may keep the interpreter for 5 ms.


def tune_for_real_time() -> None:
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
    gc.freeze()  # A full collection over all that torch imports takes several ticks.
