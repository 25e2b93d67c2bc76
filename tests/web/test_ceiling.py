"""The budget mode `ceiling`, and requests for a demonstration, at the server."""

import json
import subprocess
import sys
from dataclasses import replace as changed
from uuid import uuid4

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.stack import own_environment
from robots.datasets.extras import Curated, extras_of, restore
from robots.protocol import Ask, Directive, Fleet, Problem, Release, Status, View
from tests import examples
from tests.promises import released
from tests.web.sockets import HELLO
from thrifty import archive
from thrifty.episode import Reason
from thrifty.episode_file import dump_episode, episode_parts, load_episode
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb import deployment
from thriftyweb.fleet.models import Robot

RETRY = examples.episode("ppr", reasons=np.int8([Reason.FAILED, 0, Reason.RISKY]))


def test_a_misspelt_default_mode_is_refused_by_name(monkeypatch):
    monkeypatch.setenv("THRIFTY_BUDGET_MODE", "celing")
    with pytest.raises(
        ThriftyError, match="THRIFTY_BUDGET_MODE must be one of total, not 'celing'"
    ):
        deployment.choice("THRIFTY_BUDGET_MODE", ["total"], "total")


@pytest.mark.parametrize(("knows_ceiling", "mode"), [(True, "ceiling"), (False, "total")])
async def test_a_robot_is_sent_only_a_mode_that_it_knows(
    site, robot, administrator, knows_ceiling, mode
):
    await Robot.objects.aupdate(budget_mode="ceiling")
    arm = await site.robot(robot, replace(HELLO, knows_ceiling=knows_ceiling))
    await arm.ask()
    browser = await site.browser(administrator)
    fleet = await browser.expect(Fleet, lambda fleet: fleet.queue)
    assert {m.budget_mode for m in await arm.drain() if isinstance(m, Directive)} == {mode}
    assert fleet.robots[0].has_ceiling == knows_ceiling


def test_the_pages_say_that_an_old_robot_has_no_ceiling(robot, administrator, browser_of):
    get = browser_of(administrator).get
    for knows_ceiling, mode in [(True, "ceiling"), (False, "total")]:
        Robot.objects.update(budget_mode="ceiling", knows_ceiling=knows_ceiling)
        assert ("has no ceiling" in get(f"/robots/{robot.pk}/").text) != knows_ceiling
        assert get("/api/v1/robots/arm 1").json()["budget_mode_now"] == mode
        forecast = get("/api/v1/forecast?alpha=0.01&robot=arm 1").json()["robots"][0]
        assert ("at most one request" in forecast["sentence"]) == knows_ceiling


def test_asking_at_random_is_only_for_experiments(robot, administrator, browser_of):
    client = browser_of(administrator)
    study = {"name": "a", "consent_text": "b", "conditions": ["random"]}
    for refused in (
        client.patch("/api/v1/robots/arm 1", {"algorithm": "random"}, "application/json"),
        client.post("/api/v1/studies", study, "application/json"),
    ):
        assert refused.status_code == 422
    pages = ["/experiments/", "/studies/", f"/robots/{robot.pk}/", "/admin/fleet/robot/add/"]
    answers = {page: client.get(page) for page in pages}
    assert {answer.status_code for answer in answers.values()} == {200}
    assert [page for page in pages if 'value="random"' in answers[page].text] == ["/experiments/"]
    schemas = client.get("/api/v1/openapi.json").json()["components"]["schemas"]
    for name in ("RobotPatch", "RobotOut", "NewStudy"):
        assert '"thrifty"' in (text := json.dumps(schemas[name])) and '"random"' not in text


async def test_the_queue_says_which_kind_of_help_is_wanted(site, robot, supervisor):
    arm, browser = await site.robot(robot), await site.browser(supervisor)
    ask = Ask(id=uuid4(), reason="risky", wants_demonstration=True)
    await arm.say(Status(state="waiting", policy_version=1, request=ask))
    fleet = await browser.expect(Fleet, lambda fleet: fleet.queue)
    assert fleet.queue[0].wants_demonstration and fleet.robots[0].wants_demonstration


async def test_a_driver_may_ask_for_a_new_look_only_during_a_set_up(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    await browser.say(look := Release(lease=lease, choice="keep"))
    assert "not keep" in (await browser.expect(Problem)).detail
    await arm.show(5, lease, start_picture=2)
    await browser.expect(View, lambda view: view.start_picture)
    await browser.say(look)
    assert await arm.expect(Release) == look


def test_the_release_reads_a_retry_as_risky_and_today_loses_nothing(tmp_path):
    episode = changed(RETRY, final_request=Reason.FAILED)
    (tmp_path / "episode").write_bytes(data := dump_episode(episode))
    for read in (load_episode(data), restore(episode, extras_of(Curated(episode))).episode):
        assert (read.reasons.tolist(), read.final_request) == ([8, 0, 2], Reason.FAILED)
    script = (
        "from thrifty.episode_file import load_episode as load;"
        "e = load(open('episode', 'rb').read()); print(*e.reasons, int(e.final_request))"
    )
    environment = own_environment(tmp_path) | released.environment()
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=tmp_path)
    assert said.split() == [b"2", b"0", b"2", b"2"]


@pytest.mark.parametrize("steps", [0, [1], [-2], [4], ["0"], [True]])
def test_a_wrong_list_of_failed_steps_is_refused(steps):
    arrays, fields = episode_parts(RETRY)
    data = b"".join(archive.stream("episode", 1, arrays, fields | {"failed_at": steps}))
    with pytest.raises(BadDataError, match="failed_at"):
        load_episode(data)
