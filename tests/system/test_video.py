"""A real-time robot's video in the browser. Every picture that the page draws is checked."""

import json
import threading
from itertools import count, dropwhile, pairwise
from operator import not_

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from benchmarks.client import SupervisorClient
from benchmarks.stack import Stack
from robots import protocol
from robots._flow import WORST
from robots.agent.agent import connect
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.pictures import to_jpeg
from tests import examples
from tests.camera_robot import task_with
from thrifty.parts import Part

ROWS, COLUMNS = 6, 8
COLOURS = np.array([(200, 40, 40), (40, 180, 60), (50, 70, 210), (220, 210, 60), (90, 90, 90)])
CYCLE = ROWS * COLUMNS * len(COLOURS)
CAMERAS = (
    Part(name="front", kind="colour", shape=(240, 320, 3), dtype="uint8"),
    Part(
        name="wrist", kind="colour", shape=(181, 243, 3), dtype="uint8"
    ),  # H.264 needs even sides.
)
PROBE = f"""
window.probe = {{ views: [], pictures: [], heldAcks: null }};
window.WebSocket = class extends WebSocket {{
  constructor(address) {{
    super(address);
    this.addEventListener("message", ({{ data }}) => {{
      if (typeof data === "string") return;
      const header = data.slice(4, 4 + new DataView(data).getUint32(0));
      probe.views.push(JSON.parse(new TextDecoder().decode(header)));
    }});
  }}
  send(text) {{
    if (probe.heldAcks && text.includes("frameack")) probe.heldAcks.push(() => super.send(text));
    else super.send(text);
  }}
}};
const {{ drawImage }} = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.drawImage = function (...given) {{
  drawImage.apply(this, given);
  const {{ width, height, ariaLabel }} = this.canvas;
  const {{ data }} = this.getImageData(0, 0, width, height);
  const cells = Array.from({{ length: {ROWS * COLUMNS} }}, (_, cell) => {{
    const x = Math.floor(((cell % {COLUMNS}) + 0.5) * width / {COLUMNS});
    const y = Math.floor((Math.floor(cell / {COLUMNS}) + 0.5) * height / {ROWS});
    return [...data.subarray(4 * (y * width + x), 4 * (y * width + x) + 3)];
  }});
  probe.pictures.push([ariaLabel, cells]);
}};
"""


def cells_at(step):
    """Each step changes one cell, so a picture that misses a frame is that of no step at all."""
    return COLOURS[(step + np.arange(ROWS * COLUMNS)) // (ROWS * COLUMNS) % len(COLOURS)]


class Robot:
    """It ticks until it is closed, and shows the lease of whoever holds one."""

    def __init__(self, stack, name):
        task = task_with(CAMERAS, f"dataset:{name}")
        token = stack.api.post("robots", json={"name": name, "task": task.name}).json()["token"]
        self.link, self.step = connect(Server(stack.url, token), task), 0
        self.screen = Screen(self.link, task, self, is_live=True)
        real_time = protocol.RealTime(rate_hz=10, steps=0)
        self.screen.stamp = lambda view: replace(view, real_time=real_time)
        self.link.start()
        self.link.report(protocol.Status(state="autonomous", policy_version=1, request=None))
        self.closed = threading.Event()
        threading.Thread(target=self._tick, daemon=True).start()

    def render_camera(self, name, width, height, step=None):
        grid = cells_at(self.step if step is None else step).reshape(ROWS, COLUMNS, 3)
        rows, columns = np.arange(height) * ROWS // height, np.arange(width) * COLUMNS // width
        return grid.astype(np.uint8)[rows][:, columns].copy()

    def _tick(self):
        for self.step in count():
            if self.closed.wait(1 / 10):
                return self.link.close()
            lease = (directive := self.link.orders.directive) and directive.lease
            self.screen.show(examples.situation(step=self.step), lease and lease.id)
        return None


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("home"), "--task", "dataset:idle") as running:
        yield running


@pytest.fixture
def robot(stack):
    robot = Robot(stack, name := f"arm{len(stack.items('robots'))}")
    stack.wait_for("it", lambda: stack.api.get(f"robots/{name}").json()["state"] == "autonomous")
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        while not (ids := [each.id for each in client.fleet.robots if each.name == name]):
            client.receive()  # The hub hears of it a moment after the database does.
        [robot.id] = ids
    yield robot
    robot.closed.set()


@pytest.fixture
def watch(stack, robot, open_tab):
    def open_page(can_decode=True):
        script = f"history.replaceState(null, '', '?robot={robot.id}'); {PROBE}"
        page = open_tab(stack, script + ("" if can_decode else "delete window.VideoDecoder;")).page
        page.on("console", lambda message: print(message.text))  # Why it changed to JPEG.
        if can_decode:  # It gets JPEG until the browser has said so.
            page.wait_for_function("() => probe.views.at(-1)?.video", polling=100)
        wait_for_pictures(page)
        return page

    return open_page


def wait_for_pictures(page, label="Wrist", more=4):
    drawn = f"probe.pictures.filter(([label]) => label === '{label}').length"
    page.wait_for_function(f"least => {drawn} >= least", arg=page.evaluate(drawn) + more)


def probed(page, name):
    return json.loads(page.evaluate(f"JSON.stringify(probe.{name})"))


def steps_drawn(page, label):
    """Fails on a picture that is not that of one step."""
    wanted, steps = np.array([cells_at(step) for step in range(CYCLE)]), []
    for cells in [cells for each, cells in probed(page, "pictures") if each == label]:
        nearest = COLOURS[np.square(np.array(cells)[:, None] - COLOURS).sum(axis=2).argmin(axis=1)]
        [step] = np.flatnonzero((wanted == nearest).all(axis=(1, 2)))
        steps.append(step)
    return steps


def views_of(page):
    return [view for view in probed(page, "views") if len(view["pictures"]) > 1]


def check_pictures(page):
    """Both cameras show the steps of the views, in order."""
    drawn = [steps_drawn(page, label) for label in ("Front", "Wrist")]
    sent = [view["step"] % CYCLE for view in views_of(page)]
    for steps in drawn:
        remaining = iter(sent)
        assert steps and all(step in remaining for step in steps)


def test_a_driver_a_late_viewer_and_one_with_no_decoder_see_whole_pictures(watch, robot, stack):
    driver = watch()
    expect(driver.locator("#take-over")).to_be_visible()
    driver.keyboard.press("KeyT")
    driver.wait_for_function("() => probe.views.at(-1).video?.stream.is_for_driver")
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        early = SupervisorClient(socket)  # So the onlookers' stream is under way when `late` joins.
        early.send(protocol.Watch(robot=robot.id, video=True))
        early.expect(protocol.View)
        late, plain = watch(), watch(can_decode=False)
    for page in (driver, late, plain):
        wait_for_pictures(page)
        check_pictures(page)
    for page in (driver, late):
        videos = list(dropwhile(not_, (view["video"] for view in views_of(page))))
        assert all(videos) and videos[0]["is_key"]
    assert not any(view["video"] for view in views_of(plain))
    first = next(cells for label, cells in probed(driver, "pictures") if label == "Front")
    assert np.abs(np.array(first)[:, None] - COLOURS).mean(axis=2).min(axis=1).mean() < 5
    expect(driver.locator("#cockpit")).not_to_have_attribute("data-step", "")

    robot.screen._start_picture = to_jpeg(robot.render_camera("front", 320, 240, step=77))
    for page in (late, plain):
        page.wait_for_function("() => probe.views.at(-1).pictures.length === 3")
        wait_for_pictures(page, "The failed start", 2)
        assert set(steps_drawn(page, "The failed start")) == {77}


def test_a_viewer_who_falls_behind_skips_to_a_key_frame_of_a_lower_quality(watch, robot, stack):
    page = watch()
    page.evaluate("probe.heldAcks = []")
    stack.wait_for("a gap", lambda: robot.step > page.evaluate("probe.views.at(-1).step") + 12)
    before, step = len(views_of(page)), robot.step
    page.evaluate("probe.heldAcks.forEach((send) => send()); probe.heldAcks = null")
    wait_for_pictures(page)
    views = views_of(page)
    resumed = next(view for view in views[before:] if view["step"] >= step - 6)
    assert resumed["video"]["is_key"] and resumed["video"]["level"] > 0
    assert max(later["step"] - view["step"] for view, later in pairwise(views)) > 6
    check_pictures(page)


def test_the_worst_level_is_decoded_and_a_decoder_that_fails_gives_way_to_jpeg(watch, robot):
    page = watch()
    robot.link._sender.floor = lambda is_for_driver: WORST
    page.wait_for_function(f"() => probe.views.at(-1).video.level === {WORST}")
    wait_for_pictures(page)
    assert views_of(page)[-1]["video"]
    page.evaluate("""() => {
      const { decode } = VideoDecoder.prototype;
      const data = new Uint8Array([0, 0, 0, 1, 0x41, 0, 0, 3, 0, 0, 3]);
      VideoDecoder.prototype.decode = function ({ timestamp }) {
        decode.call(this, new EncodedVideoChunk({ type: "delta", timestamp, data }));
      };
    }""")
    page.wait_for_function("() => !probe.views.at(-1).video")
    wait_for_pictures(page)
    check_pictures(page)
