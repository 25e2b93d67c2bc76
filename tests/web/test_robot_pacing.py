import asyncio

from channels.testing import ApplicationCommunicator, HttpCommunicator

from thriftyweb import robot_pacing
from thriftyweb.robot_pacing import AT_ONCE, MAX_WAITING, RobotPacing


def bearing(token):
    return [(b"authorization", b"Bearer " + token)]


async def answer(send):
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": b""})


async def test_a_robots_requests_wait_only_for_each_other(monkeypatch):
    monkeypatch.setattr(robot_pacing, "MIN_TURN_S", 0)
    entered, go_on = [], asyncio.Event()

    async def slow(scope, receive, send):
        if scope["path"] == "/slow":
            entered.append(scope)
            await go_on.wait()
        await answer(send)

    async def status(path, token):
        request = HttpCommunicator(paced, "GET", path, headers=bearing(token))
        return (await request.get_response(timeout=30))["status"]

    paced = RobotPacing(slow)
    flood = [asyncio.create_task(status("/slow", b"twr_a")) for _ in range(50)]
    await asyncio.wait(flood, return_when=asyncio.FIRST_COMPLETED)
    assert [await status("/", token) for token in (b"twr_b", b"tw_person")] == [200, 200]
    assert len(entered) == AT_ONCE
    go_on.set()
    taken = AT_ONCE + MAX_WAITING
    assert sorted(await asyncio.gather(*flood)) == [200] * taken + [429] * (50 - taken)


async def test_a_request_whose_body_stalls_gives_up_its_turn(monkeypatch):
    monkeypatch.setattr(robot_pacing, "STALLED_AFTER_S", 0.01)

    async def reads_body(scope, receive, send):
        if (await receive())["type"] == "http.request":
            await answer(send)

    paced = RobotPacing(reads_body)
    scope = {"type": "http", "headers": bearing(b"twr_a")}
    for stalled in [ApplicationCommunicator(paced, scope) for _ in range(AT_ONCE + 1)]:
        assert (await stalled.receive_output(30))["status"] == 408
