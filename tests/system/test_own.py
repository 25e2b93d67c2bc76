"""A lab's own data, task and robot, from the first command to the download."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.datasets.files import assert_same_episodes, read_all
from tests.system.pages import stored_steps

LIFT = "robosuite:Lift:Panda"
EXAMPLE = Path(__file__).parents[2] / "examples" / "own_robot.py"


def download(page, folder, format):
    page.select_option("[name=format]", format)
    page.get_by_role("button", name="Export").click()
    row = page.locator("#transfers tr", has_text=f"-{format}.")
    with page.expect_download() as started:
        row.get_by_role("link", name="Download").click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def test_lift_is_imported_trained_driven_and_exported(tmp_path, outside_data, open_tab):
    with Stack(tmp_path / "home", "--task", LIFT, "--robots", "1") as stack:
        stack.api.patch("robots/sim-1", json={"alpha": 1}).raise_for_status()
        tab = open_tab(stack)
        page = tab.page
        expect(page.locator("#call")).to_contain_text("sim-1 needs demonstrations")

        page.goto(f"{stack.url}/data/")
        for name, ending in [
            ("robosuite-empty.hdf5", "no `data` group"),
            ("robosuite-lift-panda.hdf5", "Imported 4 episodes (427 steps)"),
        ]:
            page.set_input_files("[name=file]", outside_data / name)
            page.get_by_role("button", name="Import").click()
            row = page.locator("#transfers tr", has_text=name)
            expect(row.get_by_role("progressbar")).to_be_visible()
            expect(row).to_contain_text(ending)

        page.goto(stack.url)
        tab.take_request()
        for key in ("KeyF", "KeyF", "KeyD", "KeyD", "Space"):
            tab.tap(key)
        page.keyboard.press("KeyB")
        expect(page.locator("#replay-moment")).to_contain_text("where it stopped")
        page.keyboard.press("Escape")
        page.locator("#give-up").dblclick()
        [row] = stack.wait_for("the episode", lambda: stack.items("episodes", robot="sim-1"))
        driven = stored_steps(stack, row)
        np.testing.assert_array_equal(driven.actions, [act["action"] for act in tab.sent])
        _, right, up = driven.final_observation[10:13] - driven.observations[0, 10:13]
        assert right > 0.005 > -0.005 > up and row["policy_version"] == 1
        stack.api.patch("fleet", json={"is_paused": True}).raise_for_status()

        stored = [stored_steps(stack, row) for row in stack.items("episodes")]
        page.goto(f"{stack.url}/data/")
        assert_same_episodes(read_all(download(page, tmp_path, "robomimic")), stored)
        page.select_option("[name=robot]", "sim-1")  # Videos of all five would take half a minute.
        assert_same_episodes(read_all(zipped := download(page, tmp_path, "lerobot")), [driven])
        assert b"observation.images.main/chunk-000/file-000.mp4" in zipped.read_bytes()
        assert "drawn by an export" in stack.command("import_demos", str(zipped))
        assert len(stack.items("episodes")) == len(stored)


def test_the_example_robot_is_taught_from_nothing(tmp_path, open_tab):
    assert len(EXAMPLE.read_text().splitlines()) < 30
    with Stack(tmp_path, "--task", "dataset:table") as stack:
        token = stack.command("add_robot", "table", "--task", "dataset:table")
        environment = stack.environment | {"THRIFTY_ROBOT_TOKEN": token}
        robot = subprocess.Popen([sys.executable, EXAMPLE, stack.url], env=environment)
        try:
            stack.api.patch("robots/table", json={"alpha": 1}).raise_for_status()
            tab = open_tab(stack)
            tab.page.locator("#teach").click()
            tab.wait_until_driving()
            for key in ("KeyD", "KeyW", "KeyV"):
                tab.tap(key)
            tab.page.keyboard.press("KeyY")
            expect(tab.sign).to_have_text("Marked as a success")
            [row] = stack.wait_for("the demonstration", lambda: stack.items("episodes"))
            shown = stored_steps(stack, row)
            moves = np.diff([*shown.observations, shown.final_observation], axis=0)
            np.testing.assert_allclose(moves, [[0.02, 0], [0, 0.02], [0, 0]], atol=1e-6)
            assert shown.success

            tab.take_request()  # With the policy that was trained on it.
            tab.page.keyboard.down("KeyV")
            expect(tab.sign).to_have_text("The episode is over")
            tab.page.keyboard.up("KeyV")
            tab.page.keyboard.press("KeyU")
            [row] = stack.wait_for("the verdict", lambda: stack.items("episodes", kind="online"))
            assert (row["outcome"], row["steps"], row["policy_version"]) == ("failure", 100, 1)
        finally:
            robot.kill()
            robot.wait()


def test_a_packages_task_is_learnt_and_supervised_by_its_script(tmp_path, hill_package):
    arguments = "--task", "hill", "--robots", "1", "--supervisor", "scripted", "--rate", "100"
    with Stack(tmp_path / "home", *arguments) as stack:
        stack.api.patch("robots/sim-1", json={"alpha": 1}).raise_for_status()
        [row, *_] = stack.wait_for("help", lambda: stack.items("episodes", robot="sim-1"))
        assert row["success"] and row["scripted_steps"] == row["steps"]
        assert stack.items("policies", task="hill")[0]["data"]["scripted_steps"] > 0
