"""Both ends of the server's sockets, on Channels' communicator."""

from uuid import uuid4

from asgiref.sync import sync_to_async
from channels.testing import WebsocketCommunicator
from django.conf import settings
from django.test import Client

from robots import protocol
from robots.protocol import Ask, Claim, Directive, Fleet, Granted, Hello, Status, View
from robots.study import messages
from tests import examples
from thriftyweb.fleet.live.routing import socket_router

HOST = "localhost:8000"
HELLO = Hello(protocol=protocol.VERSION, task="peg_insertion", observation_size=51, action_size=5)
PATIENCE_S = 20
MACHINES = (protocol.ROBOT_PATH, messages.STATION_PATH)
TO_ANYONE = protocol.ToRobot | protocol.ToSupervisor | messages.ToParticipant | messages.ToStation


class Socket(WebsocketCommunicator):
    is_open = False

    async def say(self, message):
        await self.send_to(text_data=protocol.encode(message))

    async def next(self):
        """A message, a view, or the code that the socket was closed with."""
        output = await self.receive_output(PATIENCE_S)
        if output["type"] == "websocket.close":
            return output["code"]
        if output.get("bytes"):
            view, self.pictures = protocol.unpack_frame(output["bytes"])
            return view
        return protocol.decode(output["text"], TO_ANYONE)

    async def expect(self, kind, where=lambda message: True):
        while not (isinstance(message := await self.next(), kind) and where(message)):
            pass
        return message

    async def drain(self):
        messages = []
        while not await self.receive_nothing(0.2):
            messages.append(await self.next())
        return messages

    async def leave(self):
        self.is_open = False
        await self.disconnect(timeout=PATIENCE_S)

    async def show(self, step=0, lease=None, pictures=(b"main", b"side"), **changes):
        await self.send_to(
            bytes_data=protocol.pack_frame(examples.view(step, lease, **changes), pictures)
        )
        await self.expect(protocol.FrameAck)

    async def ask(self, reason="novel", request_id=None, risk=1.0):
        request = Ask(id=request_id or uuid4(), reason=reason, risk=risk)
        await self.say(Status(state="waiting", policy_version=1, request=request))
        return request.id


class Site:
    """With two hubs, robots and stations connect to the first, and everyone else to the second."""

    def __init__(self, *hubs):
        self.hubs = hubs
        self.applications = list(map(socket_router, hubs))
        self.sockets = []

    async def open(self, path, **headers):
        headers = {"host": HOST, **headers}
        raw = [(name.encode(), value.encode()) for name, value in headers.items() if value]
        socket = Socket(self.applications[0 if path in MACHINES else -1], path, raw)
        socket.is_open, _ = await socket.connect(PATIENCE_S)
        self.sockets.append(socket)
        return socket

    async def browser(self, user, path=protocol.SUPERVISOR_PATH, **headers):
        client = Client()
        await client.aforce_login(user)
        cookie = f"{settings.SESSION_COOKIE_NAME}={client.session.session_key}"
        socket = await self.open(path, **{"cookie": cookie, "origin": f"http://{HOST}", **headers})
        socket.client = client
        return socket

    async def robot(self, robot, hello=HELLO):
        token = await sync_to_async(robot.issue_token)()
        socket = await self.open(protocol.ROBOT_PATH, authorization=f"Bearer {token}")
        if hello:
            await socket.say(hello)
        return socket

    async def driving(self, robot, user, **view):
        """A robot that asked for help at step 5, its driver, and the lease."""
        arm, browser = await self.robot(robot), await self.browser(user)
        await arm.ask()
        await browser.expect(Fleet, lambda fleet: fleet.queue)
        await browser.say(Claim())
        lease = (await browser.expect(Granted)).lease
        await arm.expect(Directive, lambda directive: directive.lease)
        await arm.show(5, lease, **view)
        await browser.expect(View)
        await browser.say(protocol.FrameAck(robot=robot.pk))
        return arm, browser, lease
