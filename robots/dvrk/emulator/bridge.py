"""Serves the rosbridge v2 protocol. Like the real server, it drops bad messages silently."""

import asyncio
import contextlib
import json
import logging
from collections import deque

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from robots.dvrk.emulator.dialect import DroppedError, Message
from robots.dvrk.emulator.graph import Channel, Graph
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

MATCHING_S = 0.3  # From an advertisement until the robot's subscriber is connected to it.
ROS_2_MAX_MESSAGE = 10_000_000
MAX_UNSENT = 500


class _Subscription:
    def __init__(self, client: "Client", request: Message) -> None:
        self._client = client
        self._topic = request["topic"]
        self._period_s = (request.get("throttle_rate") or 0) / 1000
        self._early: deque[Message] = deque(maxlen=request.get("queue_length") or 0)
        self._is_resting = False

    def __call__(self, message: Message) -> None:
        if self._is_resting:
            self._early.append(message)
            return
        self._client.send({"op": "publish", "topic": self._topic, "msg": message})
        if self._period_s:
            self._is_resting = True
            asyncio.get_running_loop().call_later(self._period_s, self._wake)

    def _wake(self) -> None:
        self._is_resting = False
        if self._early:
            self(self._early.popleft())


class Client:
    """One client's connection to the emulated rosbridge, with its subscriptions."""

    def __init__(self, graph: Graph, socket: ServerConnection) -> None:
        self.socket = socket
        self._graph = graph
        self._subscriptions: dict[str, _Subscription] = {}
        self._matched_at: dict[str, float] = {}
        self._unsent: asyncio.Queue[str] = asyncio.Queue()
        self._fragment_size = ROS_2_MAX_MESSAGE if graph.dialect.ros == 2 else 0

    async def serve(self) -> None:
        sending = asyncio.create_task(self._send_all())
        try:
            with contextlib.suppress(ConnectionClosed):
                async for text in self.socket:
                    try:
                        self._handle(json.loads(text))
                    except (
                        DroppedError,
                        AttributeError,
                        LookupError,
                        TypeError,
                        ValueError,
                    ) as why:
                        logger.warning("Dropped %.80r: %s", text, why)
        finally:
            sending.cancel()
            for topic in list(self._subscriptions):
                self._unsubscribe({"topic": topic})

    def send(self, frame: Message) -> None:
        if self._unsent.qsize() > MAX_UNSENT:
            return
        text, size = json.dumps(frame), self._graph.max_message_size or self._fragment_size
        if not size or len(text) <= size:
            self._unsent.put_nowait(text)
            return
        # As in rosbridge, every message has the same id, and the total is not rounded down.
        total = (len(text) - 1) / size + 1
        for number, start in enumerate(range(0, len(text), size)):
            part = {"id": 0, "num": number, "total": total, "data": text[start : start + size]}
            self._unsent.put_nowait(json.dumps({"op": "fragment", **part}))

    async def _send_all(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                await self.socket.send(await self._unsent.get())

    def _handle(self, request: Message) -> None:
        self._fragment_size = int(request.get("fragment_size") or self._fragment_size)
        operations = {
            "advertise": self._advertise,
            "unadvertise": lambda request: self._matched_at.pop(request["topic"]),
            "publish": self._publish,
            "subscribe": self._subscribe,
            "unsubscribe": self._unsubscribe,
            "call_service": self._call,
        }
        operations[request["op"]](request)

    def _channel(self, request: Message) -> Channel:
        channels, name = self._graph.channels, request["topic"]
        given = self._graph.dialect.short_type(request.get("type") or "")
        if name not in channels:
            if given.count("/") != 1:
                raise DroppedError("the topic does not exist, and no valid type is given")
            channels[name] = Channel(type=given, is_foreign=True)
        if given and given != channels[name].type:
            raise DroppedError(f"the topic is a {channels[name].type}")
        return channels[name]

    def _advertise(self, request: Message) -> None:
        self._channel(request)
        matched_at = asyncio.get_running_loop().time() + MATCHING_S
        self._matched_at.setdefault(request["topic"], matched_at)

    def _publish(self, request: Message) -> None:
        self._advertise(request)
        graph, name, loop = self._graph, request["topic"], asyncio.get_running_loop()
        if not graph.channels[name].obey:
            graph.publish(name, request["msg"])
            return
        command = graph.dialect.completed(graph.channels[name].type, request.get("msg", {}))
        if loop.time() >= self._matched_at[name]:
            graph.post(name, command)
        elif graph.dialect.ros == 1:
            loop.call_at(self._matched_at[name], graph.post, name, command)
        else:
            raise DroppedError("it came too soon after the advertisement")

    def _subscribe(self, request: Message) -> None:
        if request.get("compression") not in (None, "none"):
            raise DroppedError("the emulator has no compression")
        channel = self._channel(request)
        self._unsubscribe(request)
        subscription = self._subscriptions[request["topic"]] = _Subscription(self, request)
        channel.listeners.append(subscription)
        for message in channel.latched:
            subscription(message)

    def _unsubscribe(self, request: Message) -> None:
        if subscription := self._subscriptions.pop(request["topic"], None):
            self._graph.channels[request["topic"]].listeners.remove(subscription)

    def _call(self, request: Message) -> None:
        name = request["service"]
        reply = {"op": "service_response", "id": request.get("id"), "service": name}
        try:
            if name not in self._graph.services:
                raise ValueError(f"Service {name} does not exist")
            values = self._graph.services[name](request.get("args") or {})
        except (ValueError, ThriftyError) as error:
            self.send(reply | {"result": False, "values": str(error)})
        else:
            self.send(reply | {"result": True, "values": values})
