"""A study that is ready, and the two ends of its sockets."""

import asyncio

from asgiref.sync import sync_to_async

from robots.protocol import pack_frame
from robots.study.lockstep import Lockstep
from robots.study.messages import STATION_PATH, Begin, Proceed, Screen, Standing, Start
from tests import examples
from tests.web.sockets import HOST
from thrifty.algorithms import Algorithm
from thriftyweb.jobs.models import Job
from thriftyweb.studies import enrolment, preparation
from thriftyweb.studies.models import Participant, Station, Study


def prepared_study(conditions=("thrifty",), state="done", **settings):
    settings = {"name": "Pilot", "consent_text": "Yes?", "tick_s": 0} | settings
    job = Job.objects.create(kind="study", state=state)
    study = Study.objects.create(job=job, **settings)
    for algorithm in conditions:
        study.conditions.create(algorithm=algorithm)
        preparation.keep_policy(study, Algorithm(algorithm), examples.peg_policy())
    return study


@sync_to_async
def link_to(study, position=0):
    """With one condition, its practice is at position 2 and its round at 3."""
    secret = (participant := Participant(study=study)).issue_link()
    if position:
        enrolment.consent(participant.pk)
        Participant.objects.filter(pk=participant.pk).update(position=position)
    return secret


async def page(site, secret):
    socket = await site.open(f"/ws/study/{secret}/", origin=f"http://{HOST}")
    if socket.is_open:
        socket.screen = await socket.expect(Screen)
    return socket


async def tell(socket, message, until=lambda screen: True):
    """`Start` and `Proceed` may be given as they are, and get the page's position."""
    is_move = message in (Start, Proceed)
    await socket.say(message(position=socket.screen.position) if is_move else message)
    socket.screen = await socket.expect(Screen, until)
    return socket.screen


async def station(site):
    """The real robots in lockstep, with a made-up policy and no pictures.

    Whoever holds `socket.delay` keeps its answer back.
    """
    token = await sync_to_async(Station.issue_token)()
    socket = await site.open(STATION_PATH, authorization=f"Bearer {token}")

    async def serve():
        while not isinstance(order := await socket.next(), int):  # A close code.
            if isinstance(order, Begin):
                policy = examples.peg_policy()
                fleet = Lockstep(
                    order.rules, order.algorithm, policy, order.seed, order.always_asks
                )
            for given in order.inputs if isinstance(order, Begin) else [order.input]:
                fleet.apply(given)
            state = {
                name: getattr(fleet, name) for name in ("ticks", "queue", "turns", "last_outcome")
            }
            counts = [robot.counts for robot in fleet.robots]
            async with socket.delay:
                await socket.say(Standing(run=order.run, robots=counts, **state))
            if fleet.held is not None:
                view = examples.view(fleet.robots[fleet.held].situation.step, robot=fleet.held + 1)
                await socket.send_to(bytes_data=pack_frame(view, [b"main"]))

    socket.delay = asyncio.Lock()
    socket.serving = asyncio.create_task(serve())
    return socket
