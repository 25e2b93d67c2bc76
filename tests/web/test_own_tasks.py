"""Tasks that the server knows only from their robots' descriptions."""

import json
from contextlib import nullcontext
from dataclasses import replace

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from msgspec import structs

from robots import protocol
from robots.protocol import Accepted, Directive, Fleet, Hello, Problem, Release
from robots.tasks.description import describe
from robots.tasks.key_map import numbered_axes
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import ActionRange, Column
from tests import examples
from thrifty.episode import Outcome
from thrifty.errors import ThriftyError
from thrifty.learning.progress import no_progress
from thriftyweb.fleet.admission import admit
from thriftyweb.fleet.models import Robot
from thriftyweb.training import jobs, store
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.datasets.exporting import export_dataset
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

OWN = replace(
    PEG_INSERTION,
    name="dataset:own",
    is_judged=False,
    columns=(Column("a", 50), Column("b", 1)),
    action_names=(),
    action_kinds=(),
    robot_type="",
    rate_is_guessed=True,
)


def hello(task=OWN, **changes):
    """As a robot of release 0.1.0 says it, with no parts. test_inputs.py has those with them."""
    task = replace(task, **changes)
    plain = structs.replace(describe(task), parts=(), action_names=(), action_kinds=())
    sizes = {"observation_size": task.observation_size, "action_size": task.action_size}
    return Hello(protocol=protocol.VERSION, task=task.name, description=plain, **sizes)


def add_robot(name, task=OWN):
    return Robot.objects.create(name=name, task=task.name)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"observation_shape": (9,), "columns": ()}, r"shape \(9,\).* dataset:own has \(51,\)"),
        ({"axes": OWN.axes[:2]}, r"actions of shape \(2,\), but .* and \(5,\)"),
        ({"action_range": ActionRange((0,) * 5, (2,) * 5)}, "from 0 to 2, but .* from -1 to 1"),
        ({"columns": OWN.columns[::-1]}, r"b \(1\), a \(50\), but .* a \(50\), b \(1\)"),
    ],
)
def test_a_robot_with_other_spaces_is_refused(changes, cause):
    admit(add_robot("first"), hello())
    with pytest.raises(ThriftyError, match=cause):
        admit(add_robot("second"), hello(**changes))


def test_the_first_robot_may_change_its_spaces_until_there_is_an_episode():
    admit(robot := add_robot("first"), hello(axes=OWN.axes[:2]))
    admit(robot, hello())
    store.add_episodes(OWN, [examples.episode()], Episode.Source.ROBOT, robot)
    admit(robot, hello(goal="A new goal."))
    assert catalog.known_task(OWN.name).goal == "A new goal."
    with pytest.raises(ThriftyError, match="actions of shape"):
        admit(robot, hello(axes=OWN.axes[:2]))


async def test_a_robot_is_told_its_tasks_settings_and_the_page_its_keys(site, viewer):
    lift = replace(OWN, name="robosuite:Lift:Panda", settings='{"kp": 1}')
    for name, settings in ("first", lift.settings), ("second", '{"kp": 2}'):
        robot = await Robot.objects.acreate(name=name, task=lift.name)
        arm = await site.robot(robot, hello(lift, settings=settings))
        await arm.expect(Accepted)
        await arm.expect(Directive, lambda directive: directive.settings == lift.settings)
    [task] = (await (await site.browser(viewer)).expect(Fleet, lambda fleet: fleet.tasks)).tasks
    assert (task.name, task.axes) == (lift.name, lift.axes)


async def test_a_description_that_cannot_be_is_refused(site, robot):
    arm = await site.robot(robot, hello=None)
    await arm.send_to(protocol.encode(hello()).replace('"horizon":', '"horizon":-'))
    assert "limits" in (await arm.expect(Problem)).detail


@pytest.mark.parametrize("takes_verdict", [True, False])
async def test_a_driver_marks_only_what_no_environment_judges(
    site, robot, supervisor, takes_verdict
):
    arm, browser, lease = await site.driving(robot, supervisor, takes_verdict=takes_verdict)
    await browser.say(verdict := Release(lease=lease, choice="success"))
    assert (verdict in await arm.drain()) == takes_verdict


def test_marking_an_episode_later_changes_what_is_learnt(api_of, supervisor, robot):
    def mark(row, success):
        path = f"/api/v1/episodes/{row.pk}/verdict"
        return api_of(supervisor).post(path, {"success": success}, "application/json")

    admit(own := add_robot("own"), hello())
    episode = examples.episode(outcome=Outcome.UNMARKED)
    [(row, _)] = store.add_episodes(OWN, [episode], Episode.Source.ROBOT, own)
    store.add_policy(OWN.name, examples.policy(), row.pk, 1)
    assert jobs.is_up_to_date(OWN.name)
    for success in (False, True):
        assert mark(row, success).json()["success"] is success
        assert store.read_episode(Episode.objects.get(pk=row.pk)).success is success
    assert not jobs.is_up_to_date(OWN.name)

    [(judged, _)] = store.add_episodes(PEG_INSERTION, [examples.episode()], "robot", robot)
    assert mark(judged, False).status_code == 409
    supervisor.own_robots.add(robot)
    assert mark(row, False).status_code == 403


def test_a_name_with_a_slash_has_its_pages_and_weights(browser_of, api_of, viewer):
    task = replace(OWN, name="gymnasium:lab/Reach-v0")
    admit(robot := add_robot("own", task), hello(task))
    [(row, _)] = store.add_episodes(task, [examples.episode(policy_version=1)], "robot", robot)
    store.add_policy(task.name, examples.policy(), row.pk, 1)
    assert api_of(robot).get(f"/api/v1/policies/{task.name}/1/weights").status_code == 200
    assert api_of(viewer).get(f"/api/v1/policies/{task.name}").json()["version_in_use"] == 1
    for page in ("/policies/", f"/policies/{task.name}/1/", f"/episodes/{row.pk}/", "/dashboard/"):
        assert task.name in browser_of(viewer).get(page).text


OTHER_KEYS = tuple(replace(axis, scale=0.5) for axis in OWN.axes)


def connected(robot):
    Robot.objects.filter(pk=robot.pk).update(state="no_policy")
    return robot


@pytest.mark.parametrize("by_its_author", [False, True])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"goal": "Do something else."}, "goal"),
        ({"axes": OTHER_KEYS}, "keys"),
        ({"settings": '{"kp": 1}'}, "kp is 1"),
        ({"action_range": ActionRange((0,) * 5, (2,) * 5)}, "from 0 to 2"),
        ({"horizon": 1, "rate_hz": 500, "is_judged": True, "title": "Mine"}, None),
        ({"columns": (Column("all", 51),), "goal": "", "axes": numbered_axes(5)}, None),
    ],
)
def test_no_robot_rewrites_a_task_that_another_is_using(changes, cause, by_its_author):
    first, second = add_robot("first"), add_robot("second")
    admit(first, hello())
    admit(second, hello())
    connected(second if by_its_author else first)
    with pytest.raises(ThriftyError, match=cause) if cause else nullcontext():
        admit(first if by_its_author else second, hello(**changes))
    assert describe(catalog.known_task(OWN.name)) == describe(OWN)


def test_a_robot_whose_link_is_down_is_still_using_its_task():
    admit(first := add_robot("first"), hello())
    admit(second := add_robot("second"), hello())
    with pytest.raises(ThriftyError, match="goal"):
        admit(second, hello(goal="Do something else."))
    with pytest.raises(ThriftyError, match="actions of shape"):
        admit(first, hello(axes=OWN.axes[:2]))


def test_a_lab_changes_its_keys_through_its_first_robot_or_the_one_that_replaces_it():
    first, second = add_robot("first"), add_robot("second")
    for changes in ({}, {"axes": OTHER_KEYS}):
        admit(first, hello(**changes))
        admit(second, hello(**changes))
    assert catalog.known_task(OWN.name).axes == OTHER_KEYS
    Robot.objects.filter(pk=first.pk).update(is_retired=True)
    admit(second, hello(goal="A new goal."))
    assert catalog.known_task(OWN.name).goal == "A new goal."


def test_an_only_robot_cannot_change_what_stored_episodes_mean():
    task = replace(OWN, observation_shape=(64, 64, 3), axes=OWN.axes[:2], columns=(Column("a", 2),))
    admit(robot := add_robot("only"), hello(task))
    store.add_episodes(task, [examples.image_episode()], Episode.Source.ROBOT, robot)
    for columns in ((Column("a", 3),), ()):
        with pytest.raises(ThriftyError, match="beside its image"):
            admit(robot, hello(task, columns=columns))
    nearly = ActionRange((-1.000001,) * 2, (1,) * 2)
    renamed = {"columns": (Column("b", 2),), "image_name": "top"}
    admit(robot, hello(task, goal="New.", is_judged=True, action_range=nearly, **renamed))
    assert describe(catalog.known_task(OWN.name)) == describe(replace(task, goal="New."))


def test_a_robot_that_reconnects_writes_nothing():
    robots = add_robot("first"), add_robot("second")
    for robot in robots:
        admit(robot, hello())
    with CaptureQueriesContext(connection) as queries:
        for robot in robots:
            admit(robot, hello())
    assert {query["sql"].split()[0] for query in queries} == {"SELECT"}


def test_an_export_states_the_rate_that_the_robot_gave_last(tmp_path):
    admit(robot := add_robot("only"), hello(rate_hz=10))
    store.add_episodes(OWN, [examples.episode()], Episode.Source.ROBOT, robot)
    admit(robot, hello(rate_hz=30, columns=(Column("state", 51),)))
    options = ExportOptions(task=OWN.name, format="lerobot", videos=False)
    export_dataset(tmp_path / "out", options, no_progress)
    assert json.loads((tmp_path / "out/meta/info.json").read_text())["fps"] == 30
