"""A study station, which connects to the server and simulates one participant's robots."""

import logging
from contextlib import ExitStack
from typing import cast
from uuid import UUID

from msgspec.structs import replace
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection

from robots import protocol
from robots._text import cause
from robots.agent.screen import THUMBNAIL_SHRINK, view_of
from robots.agent.server import Server
from robots.pictures import to_jpeg
from robots.study.lockstep import Lockstep
from robots.study.messages import STATION_PATH, Apply, Begin, Broke, Standing, ToStation
from robots.tasks.spec import HasCameras
from thrifty.algorithms import Algorithm
from thrifty.policy import load_policy

logger = logging.getLogger(__name__)


def serve(server: Server) -> None:
    """Run a study's robots for the server for ever, and reconnect whenever the link drops."""
    server._stay_connected(STATION_PATH, lambda socket: _Station(server, socket).run())


class _Station:
    _begun: Begin
    _fleet: Lockstep

    def __init__(self, server: Server, socket: ClientConnection) -> None:
        self._server, self._socket, self._running = server, socket, ExitStack()

    def run(self) -> None:
        with self._running:
            while True:
                self._obey(protocol.decode(self._socket.recv(), ToStation))

    def _obey(self, message: ToStation) -> None:
        if isinstance(message, protocol.Problem):
            logger.warning("The server refused a message: %s", message.detail)
            return
        try:
            self._do(message)
        except WebSocketException:
            raise
        except Exception as error:
            logger.exception("Cannot run a study's robots.")
            self._send(Broke(run=message.run, cause=cause(error)))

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
        """Send a robot's frame without its scores or action, which would reveal the condition."""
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
