"""Simulated robots that the server runs. `tests/system/test_team.py` drives a real one."""

import time
from contextlib import closing
from datetime import timedelta

import gymnasium
import pytest
from django.utils import timezone

from robots.sim.robosuite_import import import_robosuite
from thrifty.errors import ThriftyError
from thriftyweb.fleet import simulators, task_choices
from thriftyweb.fleet.models import Robot, Simulator, SimulatorHost
from thriftyweb.launcher.simulator_host import Host
from thriftyweb.training.models import TaskState
from thriftyweb.training.models.deletions import Deletion

NO_SERVER = "not-an-address"  # A robot that is given this ends at once, and dials nothing.


@pytest.fixture
def host_on(settings, tmp_path):
    """A host's `follow_the_database` starts no process, so most of these tests need none."""
    hosts = []

    def new_host(machine, **options):
        settings.THRIFTY_HOME = tmp_path / machine
        settings.THRIFTY_HOME.mkdir(exist_ok=True)
        hosts.append(Host(NO_SERVER, **options))
        return hosts[-1]

    yield new_host
    for host in hosts:
        host.close()


def placed():
    rows = Simulator.objects.exclude(host=None)
    return {row.robot.name: row.host.name.rpartition("/")[2] for row in rows}


def states():
    return [status.state for status in simulators.statuses().values()]


def test_the_listed_tasks_exist():
    robosuite = import_robosuite()
    single_arm = {name for name in robosuite.ALL_ENVIRONMENTS if not name.startswith("TwoArm")}
    assert set(task_choices.ROBOSUITE_ENVIRONMENTS) == single_arm
    assert set(task_choices.ROBOSUITE_ARMS) <= set(robosuite.ALL_ROBOTS)
    assert set(task_choices.GYMNASIUM_IDS) <= set(gymnasium.registry)


@pytest.mark.parametrize("route", ["simulators", "robots"])
@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("peg_insertoin", "peg_insertion"),
        ("robosuite:Lfit:Panda", "robosuite:Lift:Panda"),
        ("robosuite:lift:panda", "robosuite:Lift:Panda"),
        ("gymnasium:Pendulm-v1", "gymnasium:Pendulum-v1"),
    ],
)
def test_a_misspelt_task_is_refused_with_the_nearest(administrator, api_of, route, typed, meant):
    body = {"name": "new", "task": typed}
    refusal = api_of(administrator).post(f"/api/v1/{route}", body, "application/json")
    assert refusal.json()["detail"][0]["msg"].endswith(f"Did you mean {meant}?")
    assert not Robot.objects.exists()


def test_a_task_that_resembles_another_can_be_confirmed(administrator, browser_of):
    Robot.objects.create(name="first", task="dataset:pick_cube")
    client, form = browser_of(administrator), {"name": "second", "task": "dataset:pick_cubes"}
    page = client.post("/robots/", form).text
    assert "Did you mean dataset:pick_cube?" in page and "It is a new task" in page
    assert "twr_" in client.post("/robots/", form | {"is_new_task": "on"}).text


def test_no_request_makes_the_server_import_a_module(administrator, api_of, host_on):
    client, body = api_of(administrator), {"task": "gymnasium:my_lab:Arm-v0"}
    assert "names a module" in client.post("/api/v1/simulators", body, "application/json").text
    Simulator.objects.create(robot=Robot.objects.create(name="arm", **body))
    host_on("one").follow_the_database()
    assert (states(), Robot.objects.get().token_hash) == (["failed"], "")


def test_a_deleted_task_gets_no_robot(administrator, api_of):
    TaskState.objects.create(task="dataset:old", deletion=Deletion.objects.create(kind="task"))
    Robot.objects.create(name="arm", task="dataset:old", is_retired=True)
    client, json = api_of(administrator), "application/json"
    added = client.post("/api/v1/robots", {"name": "new", "task": "dataset:old"}, json)
    brought_back = client.patch("/api/v1/robots/arm", {"is_retired": False}, json)
    assert "has been deleted" in added.text and "has been deleted" in brought_back.text


def test_a_module_that_a_command_has_named_may_be_chosen():
    TaskState.objects.create(task="gymnasium:my_lab:Arm-v0", description={}, is_trusted=True)
    task_choices.check_simulated("gymnasium:my_lab:Arm-v0")
    assert task_choices.simulated_tasks()["In use here"] == ["gymnasium:my_lab:Arm-v0"]


def test_hosts_share_the_robots_and_take_over_from_a_silent_one(administrator, host_on):
    robots = [simulators.add(administrator, "peg_insertion") for _ in range(3)]
    assert "thriftyweb simulators" in simulators.statuses()[robots[0].pk].detail
    one, two = host_on("one", capacity=1), host_on("two", capacity=1)
    for host in (one, two) * 2:
        host.follow_the_database()
    assert (placed(), states()[2]) == ({"sim-1": "one", "sim-2": "two"}, "waiting")

    simulators.set_running(administrator, robots[1], False)
    assert states()[1] == "stopping"
    Robot.objects.filter(name="sim-3").update(is_retired=True)
    for _ in range(2):
        two.follow_the_database()
    assert (placed(), states()[1]) == ({"sim-1": "one"}, "stopped")

    token = Robot.objects.get(name="sim-1").token_hash
    SimulatorHost.objects.filter(name__endswith="one").update(
        seen_at=timezone.now() - timedelta(minutes=2)
    )
    two.follow_the_database()
    assert placed() == {"sim-1": "two"}
    assert Robot.objects.get(name="sim-1").token_hash != token


def test_after_a_restart_up_follows_its_flags_and_the_others_are_as_left(administrator, host_on):
    Robot.objects.create(name="SIM-1")
    simulators.choose_for_up("peg_insertion", 2)
    _, stopped = (simulators.add(administrator, "peg_insertion", name) for name in ("on", "off"))
    simulators.set_running(administrator, stopped, False)
    with closing(host_on("home")) as host:
        host.follow_the_database()
        assert placed() == {"on": "home"}
        with pytest.raises(ThriftyError, match="already"):
            host_on("home")
    simulators.choose_for_up("peg_insertion", 1)
    host_on("home", own_flags={}).follow_the_database()
    assert placed() == {"sim-2": "home", "on": "home"}


def test_a_robot_on_its_own_computer_cannot_be_started(administrator, robot, api_of):
    body = {"should_run": True}
    answer = api_of(administrator).patch("/api/v1/simulators/arm 1", body, "application/json")
    assert (answer.status_code, "its own computer" in answer.text) == (409, True)


def test_a_robots_page_says_why_it_does_not_start(administrator, browser_of, host_on):
    client, host = browser_of(administrator), host_on("home")
    client.post("/robots/", {"simulator-task": "peg_insertion"})
    while states() != ["failed"]:
        host.keep_running()
        time.sleep(0.05)
    assert "Expected a server like" in client.get("/robots/1/").text
    client.post("/robots/1/simulator/", {"stop": ""})
    host.follow_the_database()
    assert "peg_insertion: stopped" in client.get("/robots/1/").text
