"""A robot that speaks the whole protocol and uploads its episodes, but simulates nothing."""

import asyncio
import contextlib
import gc
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from urllib.parse import urlsplit
from uuid import UUID, uuid4

import numpy as np
import uvloop

from benchmarks.fleet.light_socket import LightSocket, open_socket
from benchmarks.fleet.recording import Recording
from robots import protocol
from robots.agent.screen import THUMBNAIL_INTERVAL_S
from robots.agent.simulated import DEFAULT_RATE_HZ
from robots.protocol import Act, Ask, Directive, FrameAck, LeaseEnded, RobotState, Status
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Kind, Reason
from thrifty.episode_file import dump_episode

ALPHA = 0.01
DRIVEN_STEPS = 20  # Of an intervention: about the paper's.
UPLOAD_PATIENCE_S, REQUEST_PATIENCE_S = 120, 30
HELLO = protocol.Hello(
    protocol=protocol.VERSION,
    task=PEG_INSERTION.name,
    observation_size=PEG_INSERTION.observation_size,
    action_size=PEG_INSERTION.action_size,
)


def refusal_in(answer: str | bytes) -> str | None:
    """Return the cause, if this answer to a hello is a refusal."""
    message = protocol.decode(answer, protocol.ToRobot)
    return message.detail if isinstance(message, protocol.Problem) else None


@dataclass
class Totals:
    """What all the robots have done. Thumbnails are counted by the monotonic clock's second."""

    episodes: int = 0
    dropped_links: int = 0
    refusals: int = 0
    sent_thumbnails: Counter[int] = field(default_factory=Counter)
    shed_thumbnails: Counter[int] = field(default_factory=Counter)  # The last had no answer yet.


class LightRobot:
    _socket: LightSocket

    def __init__(
        self, url: str, token: str, recording: Recording, seed: int, totals: Totals
    ) -> None:
        self.finished: asyncio.Queue[bytes] = asyncio.Queue()
        self._totals = totals
        self._url, self._token, self._recording = url, token, recording
        self._rng = np.random.default_rng(seed)
        self._actors = np.full(len(recording.episode), Actor.ROBOT, np.int8)
        self._step = int(self._rng.integers(len(self._actors)))  # Or all would end together.
        self._request: Ask | None = None
        self._steps_to_drive = 0
        self._ended_lease: UUID | None = None

    async def run(self) -> None:
        while True:
            self._directive: Directive | None = None
            self._status: Status | None = None
            self._is_frame_due = self._is_frame_in_flight = False
            try:
                async with (
                    open_socket(self._url, protocol.ROBOT_PATH, self._token) as self._socket,
                    asyncio.TaskGroup() as tasks,
                ):
                    self._socket.send(protocol.encode(HELLO))
                    if refusal_in(await self._socket.recv()):
                        self._totals.refusals += 1
                        with contextlib.suppress(ConnectionError):
                            await self._socket.recv()  # The server closes it after a while.
                        continue
                    tasks.create_task(self._work_alone())
                    while True:
                        self._hear(protocol.decode(await self._socket.recv(), protocol.ToRobot))
            except* OSError:
                self._totals.dropped_links += 1
            await asyncio.sleep(0.5)

    async def upload(self) -> None:
        while episode := await self.finished.get():
            while not await self._post(episode):  # noqa: ASYNC110
                await asyncio.sleep(2)
            self.finished.task_done()

    async def _post(self, episode: bytes) -> bool:
        """Return whether the server took it. An HTTP library would take CPU from the server."""
        address = urlsplit(self._url)
        head = (
            f"POST /api/v1/episodes HTTP/1.1\r\nHost: {address.netloc}\r\nConnection: close\r\n"
            f"Authorization: Bearer {self._token}\r\nContent-Type: application/octet-stream\r\n"
            f"Content-Length: {len(episode)}\r\n\r\n"
        )
        with contextlib.suppress(OSError):
            async with asyncio.timeout(REQUEST_PATIENCE_S):
                reader, writer = await asyncio.open_connection(address.hostname, address.port)
                with contextlib.closing(writer):
                    writer.write(head.encode() + episode)
                    return (await reader.read()).startswith(b"HTTP/1.1 20")
        return False

    @property
    def _lease(self) -> UUID | None:
        grant = self._directive.lease if self._directive else None
        return grant.id if grant and grant.id != self._ended_lease else None

    @property
    def _detail(self) -> protocol.Detail:
        return self._directive.detail if self._directive else "none"

    async def _work_alone(self) -> None:
        shown_at = 0.0
        while True:
            await asyncio.sleep(1 / DEFAULT_RATE_HZ)
            if not self._request and not self._lease:
                self._advance(Actor.ROBOT)
                if self._rng.random() < ALPHA:
                    self._request, self._steps_to_drive = (
                        Ask(id=uuid4(), reason="novel"),
                        DRIVEN_STEPS,
                    )
                if self._request or time.monotonic() - shown_at >= THUMBNAIL_INTERVAL_S:
                    is_shed = self._is_frame_due and self._detail == "thumbnail"
                    self._is_frame_due, shown_at = True, time.monotonic()
                    self._totals.shed_thumbnails[int(shown_at)] += is_shed
                    self._tell()

    def _hear(self, message: protocol.ToRobot) -> None:
        match message:
            case Directive():
                self._directive, self._is_frame_due = message, True
            case FrameAck():
                self._is_frame_in_flight = False
                if not self._is_frame_due:
                    return
            case Act() if (message.lease, message.step) == (self._lease, self._step):
                self._advance(Actor.SCRIPT)
                self._steps_to_drive, self._is_frame_due = self._steps_to_drive - 1, True
                if self._steps_to_drive <= 0:
                    self._tell()
                    self._request, self._ended_lease = None, message.lease
                    self._socket.send(
                        protocol.encode(LeaseEnded(lease=message.lease, ending="ceded"))
                    )
        self._tell()

    def _tell(self) -> None:
        state: RobotState = (
            "driven" if self._lease else "waiting" if self._request else "autonomous"
        )
        if (
            status := Status(state=state, policy_version=None, request=self._request)
        ) != self._status:
            self._status = status
            self._socket.send(protocol.encode(status))
        if self._is_frame_due and not self._is_frame_in_flight and self._detail != "none":
            self._is_frame_due, self._is_frame_in_flight = False, True
            self._totals.sent_thumbnails[int(time.monotonic())] += self._detail == "thumbnail"
            pictures = self._recording.pictures.get(self._detail, [])
            self._socket.send(protocol.pack_frame(self._view(), pictures))

    def _view(self) -> protocol.View:
        episode = self._recording.episode
        return protocol.View(
            step=self._step,
            lease=self._lease,
            is_demonstration=False,
            outcome=None,
            observation=episode.observations[self._step].tolist(),
            last_action=None,
            robot_action=episode.actions[self._step].tolist(),
            novelty=0.1,
            risk=0.1,
            novelty_threshold=0.2,
            risk_threshold=0.2,
            cede_risk_threshold=0.05,
        )

    def _advance(self, actor: Actor) -> None:
        self._actors[self._step] = actor
        self._step = (self._step + 1) % len(self._actors)
        if self._step:
            return
        recorded = self._recording.episode
        takes_over = np.diff((self._actors != Actor.ROBOT).astype(int), prepend=0) == 1
        episode = replace(
            recorded,
            kind=Kind.ONLINE,
            # The server would take the same bytes for a retry.
            observations=recorded.observations
            + self._rng.normal(0, 1e-5, recorded.observations.shape),
            actors=self._actors,
            reasons=np.where(takes_over, Reason.NOVEL, Reason.NONE).astype(np.int8),
        )
        self._totals.episodes += 1
        self.finished.put_nowait(dump_episode(episode))


def run_robots(places: Sequence[tuple[str, str]], recording: Recording, stop: Event) -> Totals:
    """Run one robot at each (URL, token) until `stop` is set, and then finish their uploads."""
    totals = Totals()

    async def run() -> None:
        robots = [LightRobot(*place, recording, seed, totals) for seed, place in enumerate(places)]
        working = [asyncio.create_task(robot.run()) for robot in robots]
        uploading = [asyncio.create_task(robot.upload()) for robot in robots]
        await asyncio.to_thread(stop.wait)
        for task in working:
            task.cancel()
        uploads = [asyncio.create_task(robot.finished.join()) for robot in robots]
        await asyncio.wait(uploads, timeout=UPLOAD_PATIENCE_S)
        for task in uploading:
            task.cancel()

    gc.freeze()  # A full collection would look like a delay of the server's.
    uvloop.run(run())
    return totals
