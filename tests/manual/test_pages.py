"""Each page's commands and examples work, in the order in which the page gives them."""

import numpy as np
import pytest
import zarr

from benchmarks.stack import Stack
from tests import camera_robot
from tests.datasets import lerobot_files
from tests.datasets.files import hdf5_file, steps_of
from tests.examples import demo_file
from tests.manual.blocks import PAGES, blocks_of
from tests.manual.terminal import Terminal
from thrifty.episode_file import dump_episode

RUN = {page: blocks for page in PAGES if (blocks := [b for b in blocks_of(page) if b.is_run_here])}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """It has the tutorial's robot, which stays offline and so leaves the CPU to the examples."""
    home = tmp_path_factory.mktemp("home")
    with Stack(home, "--robots", "0", "--demos", str(demo_file(home))) as stack:
        stack.api.post("robots", json={"name": "sim-1", "task": "peg_insertion"}).raise_for_status()
        yield stack


@pytest.fixture(scope="module")
def unserved_home(tmp_path_factory):
    return tmp_path_factory.mktemp("unserved")


def recordings(terminal):
    seen, actions = steps_of(0, length=8)
    (terminal.folder / "aloha").mkdir()
    aloha = {"observations/qpos": seen, "action": actions}
    hdf5_file(terminal.folder / "aloha/episode_0.hdf5", aloha)
    run = {"joints": seen, "end_position": actions, "gripper": actions[:, :1]}
    hdf5_file(terminal.folder / "run.h5", run, success=True)
    buffer = zarr.open_group(terminal.folder / "pusht.zarr", mode="w")
    buffer["data/state"], buffer["data/action"] = seen, actions
    buffer["meta/episode_ends"] = np.array([3, 8])


def robot_module(terminal):
    (terminal.folder / "my_robot.py").write_text("from tests.manual.stand_ins import MyRobot")


def downloaded_policy(terminal):
    stack = terminal.stack
    stack.wait_for("a policy", lambda: stack.items("policies", task="peg_insertion"))
    weights = stack.api.get("policies/peg_insertion/1/weights?format=2").raise_for_status()
    (terminal.folder / "policy-1.safetensors").write_bytes(weights.content)


def downloaded_episode(terminal):
    episode = camera_robot.episode_of(camera_robot.task_with(camera_robot.PICTURES[:2]), steps=3)
    (terminal.folder / "episode.safetensors").write_bytes(dump_episode(episode))
    terminal.preamble += "from thrifty.episode_file import load_episode\n"
    terminal.preamble += "data = open('episode.safetensors', 'rb').read()\n"


# What a reader brings, by the words with which a page's blocks refer to it.
BROUGHT = {
    "aloha/": recordings,
    "python:my_robot": robot_module,
    "so101/": lambda terminal: lerobot_files.dataset(terminal.folder / "so101"),
    "towel-demos": lambda terminal: lerobot_files.dataset(terminal.folder / "towel-demos"),
    "policy-1.safetensors": downloaded_policy,
    "load_episode(": downloaded_episode,
    "robosuite-30.pkl": lambda terminal: demo_file(terminal.folder).rename(
        terminal.folder / "robosuite-30.pkl"
    ),
}


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_a_page_can_be_followed(page, stack, unserved_home, tmp_path):
    terminal = Terminal(stack, tmp_path)
    terminal.variables["TOKEN"] = stack.server.token
    code = "".join(block.code for block in RUN[page])
    if "import_demos" in code:  # Or the server's worker would train on each import.
        terminal.variables["THRIFTY_HOME"] = str(unserved_home)
    for words, bring in BROUGHT.items():
        if words in code:
            bring(terminal)
    try:
        for block in RUN[page]:
            terminal.run(block)
    finally:
        terminal.close()
    assert "Traceback" not in stack.log
