"""The Celery app of web processes and workers. Its broker is Redis, or else a folder."""

import logging
import time
import uuid
from pathlib import Path
from ssl import CERT_REQUIRED
from typing import Any

from celery import Celery
from django.conf import settings
from django.db import transaction
from kombu.transport import filesystem
from kombu.utils import json

logger = logging.getLogger(__name__)

RUN_TASK = "thriftyweb.run_next_job"
POLL_S = 0.1
REDIS_TIMEOUT_S = 5

FOLDER: Path = settings.THRIFTY_HOME / "broker"


class WholeFileChannel(filesystem.Channel):
    """kombu writes under the final name, where a reader can take half a message and crash."""

    def _put(self, queue: str, payload: Any, **kwargs: Any) -> None:  # type: ignore[override]
        name = f"{time.time_ns()}_{uuid.uuid4()}"
        draft = FOLDER / "drafts" / name
        draft.write_text(json.dumps(payload))  # type: ignore[no-untyped-call]
        draft.rename(FOLDER / "messages" / f"{name}.{queue}.msg")


class FolderTransport(filesystem.Transport):
    Channel = WholeFileChannel

    def establish_connection(self) -> Any:
        for name in ("drafts", "messages", "control"):
            (FOLDER / name).mkdir(parents=True, exist_ok=True)
        return super().establish_connection()  # type: ignore[no-untyped-call]


# Celery's Django fix-up would put the user's working directory on the import path.
app = Celery("thriftyweb", fixups=[])
if settings.REDIS_URL:
    app.conf.update(
        broker_url=settings.REDIS_URL,
        worker_prefetch_multiplier=1,  # A busy worker leaves messages to the others.
        broker_use_ssl=settings.REDIS_URL.startswith("rediss") and {"ssl_cert_reqs": CERT_REQUIRED},
        broker_transport_options={
            "socket_connect_timeout": REDIS_TIMEOUT_S,
            "socket_timeout": REDIS_TIMEOUT_S,
            "max_retries": 0,  # For senders. An idle worker sends a lost message again.
        },
    )
else:
    app.conf.update(
        broker_url="filesystem://localhost//",
        worker_prefetch_multiplier=0,  # With a limit, Celery pauses for 2 s after each message.
        broker_transport=f"{__name__}:FolderTransport",
        broker_transport_options={
            "data_folder_in": str(FOLDER / "messages"),
            "data_folder_out": str(FOLDER / "messages"),
            "control_folder": str(FOLDER / "control"),
            "polling_interval": POLL_S,
        },
    )
app.conf.update(
    broker_connection_max_retries=None,  # A worker waits for as long as it takes.
    worker_lost_wait=0.5,  # [s] No result is on its way from a process that has died.
    task_publish_retry=False,
    accept_content=["json"],
    task_ignore_result=True,  # The job's row holds it.
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
    worker_redirect_stdouts=False,
)


def wake(queue: str) -> None:
    """Tell a worker to run the next job of the queue, once the open transaction has committed."""
    transaction.on_commit(lambda: send(RUN_TASK, queue))


def send(task: str, queue: str, *arguments: object) -> None:
    try:
        app.send_task(task, arguments, queue=queue)
    except Exception as error:  # It must not fail the upload that asked for training.
        logger.warning("The broker has failed, so a job must wait: %s", error)
