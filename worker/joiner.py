"""Stores the uploads that came in parts. On a thread, so that none waits for training to end."""

import threading

from thriftyweb.journals import joining
from worker.heartbeat import Heartbeat


def join_uploads() -> None:
    while journal := joining.claim_next():
        with Heartbeat(lambda *_: joining.beat(journal), threading.Event()):
            joining.join(journal)
