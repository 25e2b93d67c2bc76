import html
import re
import shlex

import pytest

from robots._cli import arguments
from thriftyweb.fleet.models import Robot


def lines_of(response):
    found = re.findall(r'<pre id="([\w-]+)-line">(.*?)</pre>', response.text, re.DOTALL)
    return {name: shlex.split(html.unescape(line)) for name, line in found}


def test_a_new_robots_page_has_lines_that_the_client_takes(browser_of, administrator):
    page = browser_of(administrator).post("/robots/", {"name": "arm", "task": "dataset:table"})
    lines = lines_of(page)
    assert lines["install"] == ["pip", "install", "./client"]
    token = lines["token"][1].removeprefix("THRIFTY_ROBOT_TOKEN=")
    assert Robot.with_token(token).name == "arm"
    for line, command in {"doctor": "doctor", "start": "join"}.items():
        options = arguments.parse(lines[line][1:])
        given = (options.command, options.server, options.task)
        assert given == (command, "http://testserver", "dataset:table")
        flags = arguments.parse(lines[f"lerobot-{line}"][1:]).lerobot
        assert flags["robot.type"] == "so101_follower" and flags["robot.cameras"].endswith("}}")


@pytest.mark.parametrize("task", ["dataset:a b; echo '$HOME' <i>", "gymnasium:$(echo x)"])
def test_the_robots_own_page_quotes_its_task_and_has_no_token(browser_of, administrator, task):
    robot = Robot.objects.create(name="arm", task=task)  # No form would let this name through.
    token = robot.issue_token()
    page = browser_of(administrator).get(f"/robots/{robot.pk}/")
    words = lines_of(page)["start"]
    assert words[words.index("--task") + 1] == task
    assert token not in page.text and "<i>" not in page.text


def test_a_robot_is_told_whose_token_it_has(api_of, robot):
    answer = api_of(robot).get("/api/v1/robot").json()
    assert answer == {"name": "arm 1", "task": "peg_insertion", "is_connected": False}
