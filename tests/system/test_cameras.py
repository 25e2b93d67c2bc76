"""Several cameras in the browser: live, in the driver's replay, and on the episode's page."""

import contextlib
import threading
from itertools import combinations, count

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.stack import Stack
from robots.agent.agent import connect
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from tests.camera_robot import PICTURES, SHADES, Scene, episode_of, task_with
from thrifty.episode import Reason
from thrifty.episode_file import dump_episode
from thrifty.supervisor import Drive

SENTENCE = "Put the <b>red</b> block in the bowl."
ALONE_STEPS = 10
STEP_SHOWN = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(canvas.width / 2, canvas.height - 9, 1, 1);
  return Math.round(data[0] / 10);
}"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("home"), "--task", "dataset:idle") as running:
        yield running


@contextlib.contextmanager
def asking_robot(stack, name, pictures):
    """It works alone for a moment, and then asks. Yields its task and its server."""
    task = task_with(pictures, f"dataset:{name}")
    token = stack.api.post("robots", json={"name": name, "task": task.name}).json()["token"]
    link, scene = connect(server := Server(stack.url, token), task), Scene(task)
    screen = Screen(link, task, scene)
    screen.sentence, supervisor = SENTENCE, RemoteSupervisor(link, screen, task, 0.11)

    def work():
        for step in range(ALONE_STEPS):
            supervisor.watch(scene.situation(step))
        for step in count(ALONE_STEPS):
            if not isinstance(supervisor.drive(scene.situation(step), Reason.NOVEL), Drive):
                return

    link.start()
    (thread := threading.Thread(target=work)).start()
    try:
        yield task, server
    finally:
        link.close()
        thread.join()


def wait_for_step(stack, canvases, step):
    def is_shown():
        return {each.evaluate(STEP_SHOWN) for each in canvases} == {step % SHADES}

    stack.wait_for(f"step {step}", is_shown)


@pytest.mark.parametrize("cameras", [1, 2, 3, 6])
def test_the_driver_sees_every_camera_in_its_own_proportions(stack, open_tab, cameras):
    with asking_robot(stack, f"arm{cameras}", PICTURES[:cameras]) as (task, _):
        tab = open_tab(stack)
        tab.take_request()
        page, cockpit = tab.page, tab.page.locator("#cockpit")
        expect(page.locator("#goal")).to_have_text(SENTENCE)
        for camera in task.cameras:
            expect(page.locator("#screen .camera-label")).to_have_text(camera.label)
            large = page.locator("#screen canvas").bounding_box()
            assert large["width"] / large["height"] == pytest.approx(
                camera.width / camera.height, rel=0.03
            )
            assert max(large["width"], large["height"]) > 500
            page.keyboard.press("KeyM")
        for shown in (*cockpit.get_by_role("img").all(), page.locator("#hand-back")):
            expect(shown).to_be_in_viewport(ratio=0.99)
        boxes = [each.bounding_box() for each in cockpit.get_by_role("img").all()]
        assert len(boxes) == cameras and min(min(b["width"], b["height"]) for b in boxes) > 120
        for one, other in combinations(boxes, 2):
            assert any(
                a[at] + a[size] <= b[at]
                for a, b in ((one, other), (other, one))
                for at, size in (("x", "width"), ("y", "height"))
            )


def test_dragging_steers_on_the_main_camera_alone_and_the_replay_has_all(stack, open_tab):
    def drag():
        box = page.locator("#screen").bounding_box()
        page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(x + box["width"] / 12, y)
        page.mouse.up()

    with asking_robot(stack, "dragged", PICTURES[:3]):
        tab = open_tab(stack)
        tab.take_request()
        page = tab.page
        page.get_by_role("button", name="Enlarge Wrist").click()
        expect(page.locator("#drag-hint")).to_have_text("To drag, enlarge the first camera.")
        drag()
        page.get_by_role("button", name="Enlarge Front").click()
        drag()
        tab.wait_past(ALONE_STEPS)
        assert [act["action"] for act in tab.sent] == [[1, 0]]

        page.keyboard.press("KeyB")
        expect(page.locator("#replay-moment")).to_contain_text("Step 10, where it stopped")
        dialog = page.locator("#replay-dialog")
        expect(dialog.get_by_role("img")).to_have_count(3)
        page.get_by_role("slider").press("Home")
        wait_for_step(stack, [dialog.get_by_role("img", name=n) for n in ("Front", "Wrist")], 0)


def test_an_episode_plays_all_its_cameras_and_skips_a_wait(stack, open_tab):
    with asking_robot(stack, "filmed", PICTURES[:3]) as (task, server):
        stack.wait_for("the robot", lambda: "waiting" in stack.api.get("robots/filmed").text)
    times = np.arange(70) / 30 + 3600 * (np.arange(70) > 50)
    with server.api() as api:
        content = dump_episode(episode_of(task, 70, sentence=SENTENCE, times=times))
        row = api.post("episodes", content=content).raise_for_status().json()
    page = open_tab(stack).page
    page.goto(f"{stack.url}/episodes/{row['id']}/")
    expect(page.locator("#sentence")).to_have_text(SENTENCE)
    expect(page.locator("#pictures-note")).to_be_hidden()
    expect(page.get_by_role("img", name="Depth")).to_be_visible()
    colour = [page.get_by_role("img", name=name) for name in ("Front", "Wrist")]
    page.get_by_role("slider").fill("41")
    wait_for_step(stack, colour, 41)
    expect(page.locator("#moment")).to_contain_text("at 1.37 s")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#moment")).to_have_text("The end, after 70 steps")
    wait_for_step(stack, colour, 70)
    page.get_by_role("button", name="Enlarge Depth").press("Enter")
    expect(page.locator(".screen .camera-label")).to_have_text("Depth")
