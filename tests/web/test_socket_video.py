"""What the server asks a real-time robot to encode, and whom it gives each frame."""

import pytest

from robots import protocol
from robots.protocol import Act, FrameAck, RealTime, Stream, Streams, Video, View, Watch
from tests import examples
from thriftyweb.fleet.live import video

LIVE = {"real_time": RealTime(rate_hz=30, steps=0), "has_video": True}
DRIVERS, OTHERS = Stream(level=0, is_for_driver=True), Stream(level=0, is_for_driver=False)


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    """On a loaded machine, any viewer would seem to fall behind."""
    for name in ("BEHIND_S", "SLACK_S"):
        monkeypatch.setattr(video, name, 600)
    monkeypatch.setattr(video, "ASK_AGAIN_S", -1)
    for name in ("SLACK_S", "QUEUE_S"):
        monkeypatch.setattr(f"robots._flow.{name}", 600)


async def show(arm, stream, number, is_key=False, lease=None):
    frame = Video(stream=stream, number=number, is_key=is_key, level=stream.level)
    view = examples.view(number, lease, video=frame, **LIVE)
    await arm.send_to(bytes_data=protocol.pack_frame(view, [b"h264"] * 2))


async def ordered(arm, *streams, jpegs="none"):
    """Wait until the robot is asked for just these, and return each one's count of requests."""
    message = await arm.expect(
        Streams, lambda m: m.jpegs == jpegs and dict(m.videos).keys() == set(streams)
    )
    return dict(message.videos)


@pytest.fixture
async def driven(site, robot, supervisor):
    """A robot, its driver, who has had the key frame of step 6, and the lease."""
    arm, driver, lease = await site.driving(robot, supervisor, **LIVE)
    await driver.say(Watch(robot=robot.pk, video=True))
    await ordered(arm, DRIVERS)
    await show(arm, DRIVERS, 6, is_key=True, lease=lease)
    assert (await driver.expect(View)).video.is_key and driver.pictures == [b"h264"] * 2
    return arm, driver, lease


async def test_a_driver_has_many_frames_in_flight_and_may_act_on_any(driven):
    arm, driver, lease = driven
    for step in range(7, 12):
        await show(arm, DRIVERS, step, lease=lease)
    assert [(await driver.expect(View)).step for _ in range(5)] == list(range(7, 12))
    for step in (8, 11):
        await driver.say(Act(lease=lease, step=step, action=[0] * 5))
        assert (await arm.expect(Act)).step == step


async def test_a_viewer_who_cannot_decode_gets_jpeg_beside_the_video(site, driven, robot, viewer):
    (arm, driver, lease), script = driven, await site.browser(viewer)
    await script.say(Watch(robot=robot.pk))
    await ordered(arm, DRIVERS, jpegs="full")
    await show(arm, DRIVERS, 7, lease=lease)
    await arm.show(7, lease, **LIVE)
    await show(arm, DRIVERS, 8, lease=lease)
    assert not (await script.expect(View, lambda view: view.step == 7)).video
    assert script.pictures == [b"main", b"side"]
    assert [(await driver.expect(View)).video.number for _ in range(2)] == [7, 8]
    await script.say(Watch(thumbnails=True))
    await ordered(arm, DRIVERS, jpegs="thumbnail")
    await script.leave()
    await ordered(arm, DRIVERS)


async def test_after_a_lost_frame_nothing_is_sent_until_a_key_frame(driven):
    arm, driver, lease = driven
    await show(arm, DRIVERS, 8, lease=lease)
    assert (await ordered(arm, DRIVERS))[DRIVERS] > 1
    await show(arm, DRIVERS, 9, lease=lease)
    await show(arm, DRIVERS, 10, is_key=True, lease=lease)
    assert (await driver.expect(View)).step == 10


async def test_an_onlooker_who_falls_behind_leaves_the_drivers_stream_alone(
    site, driven, robot, viewer, monkeypatch
):
    (arm, driver, lease), onlooker = driven, await site.browser(viewer)
    await onlooker.say(Watch(robot=robot.pk, video=True))
    requests = (await ordered(arm, DRIVERS, OTHERS))[DRIVERS]
    monkeypatch.setattr(video, "MOST_FRAMES", 3)
    for number in range(7, 10):
        await show(arm, OTHERS, number, is_key=number == 7)
        assert (await onlooker.expect(View)).step == number
    await show(arm, OTHERS, 10)
    lighter = Stream(level=1, is_for_driver=False)
    assert (await ordered(arm, DRIVERS, lighter))[DRIVERS] == requests

    await onlooker.say(FrameAck(robot=robot.pk))
    await onlooker.say(protocol.Ping())
    await onlooker.expect(protocol.Pong)
    await show(arm, OTHERS, 11)
    await show(arm, lighter, 12)
    await show(arm, lighter, 13, is_key=True)
    await show(arm, DRIVERS, 7, lease=lease)
    assert (await onlooker.expect(View)).step == 13
    assert (await driver.expect(View)).step == 7


async def test_a_robot_with_no_video_is_never_told_of_streams(site, robot, supervisor):
    arm, driver, lease = await site.driving(robot, supervisor)
    await driver.say(Watch(robot=robot.pk, video=True))
    await arm.expect(protocol.Directive, lambda directive: directive.detail == "full")
    await arm.send_to(bytes_data=protocol.pack_frame(examples.view(6, lease), [b"main"]))
    while (await driver.expect(View)).step != 6:
        await driver.say(FrameAck(robot=robot.pk))
    assert driver.pictures == [b"main"]
    assert not any(isinstance(message, Streams) for message in await arm.drain())
    assert site.hubs[0].robots.peers[robot.pk].streams is None
