"""The bus between web processes, on Redis's publish and subscribe. Nothing is stored there."""

import asyncio
import logging
from collections.abc import Hashable
from itertools import count
from uuid import UUID

import msgspec
from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.client import PubSub
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from robots.protocol import VERSION
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.hub_messages import HubMessage

logger = logging.getLogger(__name__)

SILENCE_S = 5.0  # The hub broadcasts each second, and Redis sends that back too.
RETRY_S = 0.5
_decoder = msgspec.msgpack.Decoder(tuple[UUID, HubMessage])


class RedisBus(Bus):
    is_shared = True
    is_up = False

    def __init__(self, url: str) -> None:
        super().__init__()
        self._redis = Redis.from_url(
            url,
            socket_connect_timeout=SILENCE_S,
            socket_timeout=None,  # `_listen` keeps the time. This one can swallow a cancellation.
            retry=Retry(NoBackoff(), 0),  # A silent reconnect would hide lost messages.
        )
        # Channels are common to all of a server's databases.
        self._prefix = (
            f"thriftyweb:{VERSION}:{self._redis.connection_pool.connection_kwargs.get('db', 0)}"
        )
        self._waiting: dict[Hashable, tuple[UUID | None, HubMessage]] = {}
        self._serials = count()
        self._has_waiting = asyncio.Event()
        self._others: set[UUID] = set()

    async def run(self) -> None:
        is_reported = False
        while True:
            try:
                async with self._redis.pubsub() as channels, asyncio.TaskGroup() as tasks:
                    async with asyncio.timeout(SILENCE_S):
                        await channels.subscribe(self._channel(None), self._channel(self.process))
                    tasks.create_task(self._listen(channels))
                    tasks.create_task(self._send_waiting())
            except* (RedisError, OSError) as errors:
                if self.is_up or not is_reported:
                    logger.error("Redis does not answer: %s", errors.exceptions[0])
                is_reported = True
            finally:
                self.is_up = False
                self._waiting.clear()
                self.keep_only([])
                await self._redis.connection_pool.disconnect()
            await asyncio.sleep(RETRY_S)

    def lose(self, process: UUID) -> None:
        self._others.discard(process)
        super().lose(process)

    def keep_only(self, processes: list[UUID]) -> None:
        for process in self._others.difference(processes):
            self.lose(process)

    def _channel(self, process: UUID | None) -> str:
        return f"{self._prefix}:{process or 'all'}"

    def _publish(self, process: UUID | None, message: HubMessage, key: Hashable) -> None:
        if not self.is_up:
            super()._publish(process, message, key)
            return
        if process:
            self._others.add(process)
        place = process, key or next(self._serials)
        self._waiting.pop(place, None)  # To the back, or it would overtake older messages.
        self._waiting[place] = process, message
        self._has_waiting.set()

    async def _send_waiting(self) -> None:
        while await self._has_waiting.wait():
            self._has_waiting.clear()
            batch, self._waiting = list(self._waiting.values()), {}
            pipeline = self._redis.pipeline(transaction=False)
            for process, message in batch:
                data = msgspec.msgpack.encode((self.process, message))
                pipeline.publish(self._channel(process), data)
            for (process, _), receivers in zip(batch, await pipeline.execute(), strict=True):
                if process and not receivers:
                    self.lose(process)

    async def _listen(self, channels: PubSub) -> None:
        while published := await channels.get_message(timeout=SILENCE_S):
            if published["type"] == "subscribe":
                self.is_up = True
                continue
            try:
                sender, message = _decoder.decode(published["data"])
                if sender != self.process:
                    self._others.add(sender)
                    self._deliver(sender, message)
            except Exception:  # Such as one from a later release. The rest must still arrive.
                logger.exception("Cannot take a message from another web process.")
        raise TimeoutError("It has gone silent.")
