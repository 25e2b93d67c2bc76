"""Tasks that the server knows only from their robots' descriptions."""

from dataclasses import replace

import pytest

from robots import protocol
from robots.protocol import Accepted, Directive, Fleet, Hello, Problem, Release
from robots.tasks.description import describe
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import ActionRange, Column
from tests import examples
from thrifty.episode import Outcome
from thrifty.errors import ThriftyError
from thriftyweb.fleet.admission import admit
from thriftyweb.fleet.models import Robot
from thriftyweb.training import catalog, jobs, store
from thriftyweb.training.models import Episode

OWN = replace(
    PEG_INSERTION, name="dataset:own", is_judged=False, columns=(Column("a", 50), Column("b", 1))
)


def hello(task=OWN, **changes):
    task = replace(task, **changes)
    sizes = {"observation_size": task.observation_size, "action_size": task.action_size}
    return Hello(protocol=protocol.VERSION, task=task.name, description=describe(task), **sizes)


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
