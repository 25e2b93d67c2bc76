"""A process that dials the server, and runs the robots of whichever participant it is given."""

import logging
import time
from contextlib import ExitStack
from http import HTTPStatus
from typing import cast
from uuid import UUID

from msgspec.structs import replace
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection

from robots import protocol
from robots.agent.screen import THUMBNAIL_SHRINK, view_of
from robots.agent.server import RETRY_S, Server
from robots.pictures import to_jpeg
from robots.study.lockstep import Lockstep
from robots.study.messages import STATION_PATH, Apply, Begin, Broke, Standing, ToStation
from robots.tasks.spec import HasCameras
from thrifty.algorithms import Algorithm
from thrifty.errors import ThriftyError
from thrifty.policy import load_policy

logger = logging.getLogger(__name__)


def serve(server: Server) -> None:
    while True:
        try:
            with server.socket(STATION_PATH) as socket, ExitStack() as running:
                _Station(server, socket, running).run()
        except (OSError, WebSocketException) as error:
            if (
                isinstance(error, InvalidStatus)
                and error.response.status_code == HTTPStatus.FORBIDDEN
            ):
                raise ThriftyError(f"{server.url} does not accept this station's token.") from error
            time.sleep(RETRY_S)


class _Station:
    _begun: Begin
    _fleet: Lockstep

    def __init__(self, server: Server, socket: ClientConnection, running: ExitStack) -> None:
        self._server, self._socket, self._running = server, socket, running

    def run(self) -> None:
        while True:
            message = protocol.decode(self._socket.recv(), ToStation)
            if isinstance(message, protocol.Problem):
                logger.warning("The server refused a message: %s", message.detail)
                continue
            try:
                self._do(message)
            except WebSocketException:
                raise
            except Exception as error:
                logger.exception("Cannot run a study's robots.")
                self._send(Broke(run=message.run, cause=f"{type(error).__name__}: {error}"[:500]))

    def _do(self, message: Begin | Apply) -> None:
        if isinstance(message, Begin):
            self._begin(message)
        else:
            self._fleet.apply(message.input)
        self._report(message.run)
        held = self._fleet.held
        if held is not None:
            self._show(held, is_held=True)
        for index in range(len(self._fleet.robots)):
            if self._begun.algorithm is Algorithm.HG and index != held:
                self._show(index, is_held=False)

    def _begin(self, begin: Begin) -> None:
        self._running.close()
        self._begun, self._task = begin, begin.rules.task()
        with self._server.api() as api:
            weights = api.get(f"studies/conditions/{begin.condition}/weights").raise_for_status()
        policy = load_policy(weights.content, self._task.features)
        fleet = Lockstep(begin.rules, begin.algorithm, policy, begin.seed, begin.always_asks)
        self._fleet = self._running.enter_context(fleet)
        self._picture(0, "main", 8, 8)  # The first is slow, and must not count as a person's time.
        for given in begin.inputs:
            fleet.apply(given)

    def _report(self, run: UUID) -> None:
        fleet = self._fleet
        self._send(
            Standing(
                run=run,
                ticks=fleet.ticks,
                queue=fleet.queue,
                turns=fleet.turns,
                last_outcome=fleet.last_outcome,
                robots=[robot.counts for robot in fleet.robots],
            )
        )

    def _show(self, index: int, is_held: bool) -> None:
        """With no scores and no intent, which would tell the conditions apart."""
        cameras, shrink = (
            self._task.cameras[: 2 if is_held else 1],
            1 if is_held else THUMBNAIL_SHRINK,
        )
        pictures = [
            self._picture(index, c.name, c.width // shrink, c.height // shrink) for c in cameras
        ]
        view = view_of(self._fleet.robots[index].situation)
        hidden = dict.fromkeys(
            name for name in view.__struct_fields__ if name.startswith(("novelty", "risk", "cede"))
        )
        view = replace(view, robot=index + 1, robot_action=[], has_replay=False, **hidden)
        self._socket.send(protocol.pack_frame(view, pictures))

    def _picture(self, index: int, camera: str, width: int, height: int) -> bytes:
        cameras = cast(HasCameras, self._fleet.robots[index].env)
        return to_jpeg(cameras.render_camera(camera, width, height))

    def _send(self, message: protocol.Message) -> None:
        self._socket.send(protocol.encode(message))
