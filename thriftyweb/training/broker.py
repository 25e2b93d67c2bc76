"""The Celery app that both sides share, on a broker that is only a folder."""

import time
import uuid
from pathlib import Path
from typing import Any

from celery import Celery
from django.conf import settings
from kombu.transport import filesystem
from kombu.utils import json

RETRAIN_TASK = "thriftyweb.retrain"
EXPERIMENT_TASK = "thriftyweb.experiment"
STUDY_TASK = "thriftyweb.prepare_study"
EXPERIMENT_QUEUE = "experiments"  # With a worker of its own, so that no retraining waits for one.
POLL_S = 0.2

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


app = Celery("thriftyweb")
app.conf.update(
    broker_url="filesystem://localhost//",
    broker_transport=f"{__name__}:FolderTransport",
    broker_transport_options={
        "data_folder_in": str(FOLDER / "messages"),
        "data_folder_out": str(FOLDER / "messages"),
        "control_folder": str(FOLDER / "control"),
        "polling_interval": POLL_S,
    },
    accept_content=["json"],
    task_ignore_result=True,  # The job's row holds it.
    worker_prefetch_multiplier=1,
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
    worker_redirect_stdouts=False,
)
