"""All that a joined robot saw is driven from, learnt from and exported."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from benchmarks.stack import Stack
from robots.datasets.reading import open_dataset
from thrifty.episode import Actor
from thrifty.episode_file import load_episode

EXAMPLE = Path(__file__).parents[2] / "examples" / "camera_robot.py"
TASK, JOINTS = "dataset:arm", ("shoulder", "elbow")
SHAPES = {"top": (240, 320, 3), "wrist": (120, 160, 3), "wrist_depth": (120, 160)}
IS_DRAWN = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return new Set(data.filter((_, at) => at % 4 === 0)).size > 1;
}"""


def drive(stack, tab, keys):
    """Press the keys, mark the episode as a success, and return it as it is stored."""
    count = len(stack.items("episodes"))
    tab.wait_until_driving()
    for key in keys:
        tab.tap(key)
    for name in SHAPES:
        canvas = tab.page.locator("#cockpit").get_by_role("img", name=name, exact=True)
        stack.wait_for(name, lambda canvas=canvas: canvas.evaluate(IS_DRAWN))
    tab.page.keyboard.press("KeyY")
    [row, *_] = stack.wait_for("the episode", lambda: stack.items("episodes")[count:])
    return load_episode(stack.api.get(f"episodes/{row['id']}/steps?format=2").content)


def test_a_robot_with_cameras_depth_and_named_joints_is_driven_trained_and_exported(
    tmp_path, open_tab
):
    # `make readers` names a folder, and has the real LeRobot read the exports that are left in it.
    out = Path(os.environ.get("THRIFTY_TEST_EXPORTS", tmp_path))
    with Stack(tmp_path / "home", "--task", TASK) as stack:
        token = stack.command("add_robot", "arm", "--task", TASK)
        environment = stack.environment | {"THRIFTY_ROBOT_TOKEN": token, "HF_HUB_OFFLINE": "1"}
        environment |= {"THRIFTY_HOME": str(tmp_path / "robot"), "HF_HOME": str(tmp_path / "hub")}
        robot = subprocess.Popen([sys.executable, EXAMPLE, stack.url], env=environment)
        try:
            stack.api.patch("robots/arm", json={"alpha": 1}).raise_for_status()
            stack.wait_for("its task", lambda: stack.api.get(f"tasks/{TASK}").is_success)
            tab = open_tab(stack)
            tab.page.goto(f"{stack.url}/tasks/{TASK}/")
            tab.page.get_by_label("Cameras go through").select_option("resnet18")
            tab.page.get_by_role("button", name="Save and train").click()
            expect(tab.page.get_by_text("Saved.")).to_be_visible()
            tab.page.goto(stack.url)
            tab.page.locator("#teach").click()
            expect(tab.page.locator("#goal")).to_contain_text("Touch the")
            shown = drive(stack, tab, ["KeyD", "KeyD", "KeyW", "KeyA"])

            tab.take_request()  # With the policy that was trained on it.
            helped = drive(stack, tab, ["KeyW", "KeyS"])
        finally:
            robot.kill()
            robot.wait()
        policy = stack.api.get(f"policies/{TASK}/1").json()
        for format in ("lerobot", "lerobot-v2.1"):
            stack.command("export_dataset", str(out / format), "--task", TASK, "--format", format)

    assert [part["name"] for part in policy["view"]["parts"]] == ["joints", "top", "wrist"]
    assert (policy["view"]["encoder"], policy["remark"]) == ("resnet18", "")
    assert {name: video.shape[1:] for name, video in shown.videos.items()} == SHAPES
    assert set(np.unique(shown.videos["wrist_depth"][0])) == {310, 400}
    assert (shown.parts[0].names, shown.action_names) == (JOINTS, JOINTS)
    np.testing.assert_array_equal(shown.native_actions[:-1], shown.readings["joints"][1:])
    assert (np.diff(shown.times) > 0).all() and shown.sentence.startswith("Touch the")
    assert (helped.actors == Actor.PERSON).all() and helped.policy_version == 1
    assert np.isfinite(helped.proposed_actions).all()

    for format in ("lerobot", "lerobot-v2.1"):
        info = json.loads((out / format / "meta" / "info.json").read_text())
        assert (info["robot_type"], info["fps"]) == ("two_link_arm", 10)
        for key in ("observation.state", "action"):
            assert tuple(info["features"][key]["names"]) == JOINTS
        with open_dataset(out / format) as dataset:
            again = next(dataset.whole_episodes(dataset.described(TASK, ()).task(TASK))).episode
            assert again.sentence == shown.sentence
            for name, values in shown.readings.items():
                np.testing.assert_array_equal(np.asarray(again.readings[name]), np.asarray(values))
