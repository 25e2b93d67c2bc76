"""Formats log lines as text or as JSON, and hides tokens, links and passwords in them."""

import json
import logging
import re
from datetime import UTC, datetime

_SECRETS = re.compile(
    r"(/(?:sign-in|join|study)/|\btw[a-z]?_)[\w-]{20,}"  # Links and tokens.
    r"|(://[^/:\s]*:)[^@\s]+(?=@)"  # A password in an address.
)


def redacted(text: str) -> str:
    return _SECRETS.sub(r"\1\2[hidden]", text)


class TextFormatter(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__("%(asctime)s %(own)s: %(message)s", "%H:%M:%S", defaults={"own": process})

    def format(self, record: logging.LogRecord) -> str:
        return redacted(super().format(record))


class JsonFormatter(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__()
        self._process = process

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "process": self._process,
            "pid": record.process,
            "logger": record.name,
            "message": redacted(record.getMessage()),
        }
        if record.exc_info:
            line["traceback"] = redacted(self.formatException(record.exc_info))
        return json.dumps(line)
