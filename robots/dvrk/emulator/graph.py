"""The ROS graph behind the bridge: topics, what is latched on them, and services."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from robots.dvrk.emulator.dialect import Dialect, Message

LATCH_DEPTHS = {1: 1, 2: 100}  # By ROS version: a late subscriber is sent this many old events.


@dataclass(kw_only=True)
class Channel:
    """One topic, with its latched messages and its subscribers."""

    type: str
    latched: deque[Message] = field(default_factory=partial(deque, maxlen=0))
    listeners: list[Callable[[Message], None]] = field(default_factory=list)
    obey: Callable[[Message], None] | None = None  # Set for a command.
    is_foreign: bool = False  # Only a client of the bridge has named it.


class Graph:
    """The topics and services of the emulated ROS system."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self.channels: dict[str, Channel] = {}
        self.services: dict[str, Callable[[Message], Message]] = {
            "/rosapi/topics": self._list_topics,
            "/rosapi/services": lambda _: {"services": list(self.services)},
        }
        self.commands_heard = 0
        self.is_deaf = False
        self.max_message_size = 0  # [characters], if the site has set one for rosbridge.
        self._waiting: dict[str, Message] = {}

    def stream(self, name: str, message_type: str) -> None:
        self.channels[name] = Channel(type=message_type)

    def event(self, name: str, message_type: str) -> None:
        latched: deque[Message] = deque(maxlen=LATCH_DEPTHS[self.dialect.ros])
        self.channels[name] = Channel(type=message_type, latched=latched)

    def command(self, name: str, message_type: str, obey: Callable[[Message], None]) -> None:
        self.channels[name] = Channel(type=message_type, obey=obey)

    def is_wanted(self, name: str) -> bool:
        return name in self.channels and bool(self.channels[name].listeners)

    def publish(self, name: str, message: Message) -> None:
        channel = self.channels[name]
        channel.latched.append(message)
        for listener in channel.listeners:
            listener(message)

    def post(self, name: str, command: Message) -> None:
        """Queue a command, in place of any on that topic that the arm has not read yet."""
        self.commands_heard += 1
        if not self.is_deaf:
            self._waiting[name] = command

    def deliver_commands(self) -> None:
        """Deliver the queued commands by name, since ROS keeps no order between topics."""
        waiting, self._waiting = self._waiting, {}
        for name, command in sorted(waiting.items()):
            if obey := self.channels[name].obey:
                obey(command)

    def _list_topics(self, _: Message) -> Message:
        used = {n: c for n, c in self.channels.items() if c.listeners or not c.is_foreign}
        types = [self.dialect.listed_type(channel.type) for channel in used.values()]
        return {"topics": list(used), "types": types}
