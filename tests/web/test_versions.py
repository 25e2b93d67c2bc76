"""Which version robots get: evaluation, holding back, pinning and rolling back."""

import re
import runpy
from pathlib import Path

import pytest

from robots.tasks.peg_insertion import PEG_INSERTION, layout
from tests import examples
from thriftyweb.fleet.snapshot import read_snapshot
from thriftyweb.training import store
from thriftyweb.training.models import PolicyVersion
from thriftyweb.training.policies import versions

TASK = PEG_INSERTION.name


def train(successes=None):
    base = versions.newest_accepted(TASK)
    row = store.add_policy(TASK, examples.policy(), 1, 1, based_on=base and base.version)
    return row if successes is None else versions.judge(row.pk, successes, 10)


@pytest.fixture
def served(robot):
    return lambda: read_snapshot().directives[robot.pk].policy_version


def test_only_the_first_version_is_served_before_its_evaluation(served):
    train()
    second = train()
    assert served() == 1
    versions.judge(second.pk, 0, 10)
    assert served() == 2


def test_a_clearly_worse_version_is_held_back_and_says_so(served, viewer, browser_of):
    assert [train(n).status for n in (10, 8, 3)] == ["accepted", "accepted", "held_back"]
    assert (served(), read_snapshot().fleet.training[0].held_back) == (2, 3)
    why = "It succeeded in 3 of 10 episodes with no help, and v2 in 8 of 10."
    assert why in browser_of(viewer).get("/policies/").text


def test_a_version_is_served_as_soon_as_it_cannot_fail(served):
    train(10)
    second = train()
    versions.accept_if_certain(second.pk, 6, 10)
    assert served() == 1
    versions.accept_if_certain(second.pk, 7, 10)
    assert served() == 2


def test_a_pin_holds_while_training_goes_on(served, administrator, api_of):
    def pin(wanted):
        path, body = f"/api/v1/policies/{TASK}/1", {"is_pinned": wanted}
        assert (
            api_of(administrator).patch(path, body, "application/json").json().items()
            >= body.items()
        )

    train(5)
    pin(True)
    train(9)
    assert served() == 1
    pin(False)
    assert served() == 2


def test_a_roll_back_also_stops_the_version_in_training_and_can_be_undone(
    served, administrator, api_of
):
    def go_to(version):
        api_of(administrator).post(f"/api/v1/policies/{TASK}/{version}/rollback")

    train(5), train(5)
    go_to(1)
    late = store.add_policy(TASK, examples.policy(), 1, 1, based_on=2)
    assert (versions.judge(late.pk, 10, 10).status, served()) == ("rolled_back", 1)
    assert (train(5).based_on, served()) == (1, 4)
    go_to(2)
    assert list(PolicyVersion.objects.filter(status="accepted").values_list("version")) == [
        (1,),
        (2,),
    ]


def test_the_manuals_ten_lines_run_a_downloaded_policy(viewer, api_of, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "dashboard.md").read_text()
    [code] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(code.splitlines()) <= 10
    width = PEG_INSERTION.features(examples.episode().observations).shape[1]
    store.add_policy(TASK, examples.policy(width, 5), 1, 1)
    weights = api_of(viewer).get(f"/api/v1/policies/{TASK}/1/weights").content
    monkeypatch.chdir(tmp_path)
    Path("policy-1.safetensors").write_bytes(weights)
    Path("run.py").write_text(code)
    monkeypatch.setattr(layout, "HORIZON", 5)
    assert runpy.run_path("run.py")["timeout"]


@pytest.mark.parametrize("is_published_first", [True, False])
def test_a_roll_back_holds_through_an_evaluation_of_fresh_weights(served, is_published_first):
    def publish():
        return store.add_policy(TASK, examples.policy(), 0, 1, based_on=None)

    first, _ = train(5), train(5)
    late = is_published_first and publish()
    versions.roll_back(first)
    late = late or publish()
    versions.pin(TASK, 2), versions.pin(TASK, None)
    versions.accept_if_certain(late.pk, 10, 10)
    assert served() == 1
    assert (versions.judge(late.pk, 10, 10).status, served()) == ("rolled_back", 1)
