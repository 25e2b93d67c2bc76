"""An import has to guess a task's action bounds. The first real robot's bounds replace them."""

import itertools
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from robots import protocol
from robots.tasks.spec import ActionRange
from tests.datasets.files import lerobot_folder
from tests.web.queues import work_off
from tests.web.test_datasets import command, migrated_already, stored_files  # noqa: F401
from tests.web.test_own_tasks import OWN, hello
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.fleet.admission import NotYetError, admit
from thriftyweb.fleet.live import database
from thriftyweb.fleet.models import Robot
from thriftyweb.fleet.snapshot import read_snapshot
from thriftyweb.training import store
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.datasets.exporting import export_dataset
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog
from worker.running import run_next

pytestmark = pytest.mark.django_db(transaction=True)

TASK = "dataset:arm"
TRUE = ActionRange((-100.0, 0.0), (100.0, 100.0))  # A joint and a gripper.
RECORDED = np.array([[-5, 2], [0, 50], [12.25, 0], [30, 40], [31, -0.5]])
CLIPPED = np.clip(RECORDED, TRUE.low, TRUE.high)


def arm_hello(bounds=TRUE, **changes):
    return hello(catalog.known_task(TASK), action_range=bounds, **changes)


def join(robot, bounds=TRUE, **changes):
    with pytest.raises(NotYetError):
        admit(robot, arm_hello(bounds, **changes))
    work_off()
    return admit(robot, arm_hello(bounds, **changes))


def stored_native():
    actions = [store.read_episode(row).actions for row in Episode.objects.all()]
    return catalog.known_task(TASK).actions.to_native(np.vstack(actions))


def exported_native(out):
    command("export_dataset", out, f"--task={TASK}", "--format=lerobot", "--no-videos")
    return np.array(pq.read_table(out / "data")["action"].to_pylist())


def recording_of(folder, actions):
    def edit(rows, *_):
        for row, action in zip(rows, np.float32(actions), strict=True):
            row["action"] = action

    return lerobot_folder(folder, edit=edit)


@pytest.fixture
def recording(tmp_path):
    command("import_demos", folder := recording_of(tmp_path / "in", RECORDED), f"--task={TASK}")
    return folder


@pytest.fixture
def arm(recording):
    return Robot.objects.create(name="arm", task=TASK)


def test_the_robots_bounds_win_and_the_data_keeps_its_meaning(arm, tmp_path, stored_files):  # noqa: F811
    assert catalog.known_task(TASK).actions != TRUE
    assert join(arm, rate_hz=8).actions == catalog.known_task(TASK).actions == TRUE
    np.testing.assert_allclose(stored_native(), CLIPPED, atol=1e-9)
    np.testing.assert_allclose(exported_native(tmp_path / "out"), RECORDED)
    assert catalog.known_task(TASK).rate_hz == 30
    assert len([path for path in stored_files() if "episodes" in path.parts]) == 2


def test_an_export_that_the_new_bounds_overtake_is_refused(arm, tmp_path):
    def join_half_way(stage, fraction):
        if fraction:
            join(arm)

    options = ExportOptions(task=TASK, format="robomimic")
    with pytest.raises(ThriftyError, match="bounds changed"):
        export_dataset(tmp_path / "out.hdf5", options, join_half_way)
    assert not (tmp_path / "out.hdf5").exists()


def test_the_same_file_and_its_exports_are_still_repeats(arm, recording, tmp_path):
    exported_native(tmp_path / "before")
    join(arm)
    exported_native(tmp_path / "after")
    for folder in (recording, tmp_path / "before", tmp_path / "after"):
        assert "2 were there already" in command("import_demos", folder, f"--task={TASK}")
    other = recording_of(tmp_path / "other", RECORDED * [3, 1])
    assert "Imported 2 episodes" in (report := command("import_demos", other, f"--task={TASK}"))
    assert "1 step lay just outside" in report
    with pytest.raises(BadDataError, match="outside dataset:arm's range"):
        command("import_demos", recording_of(tmp_path / "far", RECORDED * 4), f"--task={TASK}")


def test_no_policy_for_the_guessed_bounds_can_reach_the_robot(arm, administrator, api_of):
    work_off()
    versions.pin(TASK, 1)
    deployed = Robot.objects.create(name="other", task=TASK, mode="deployed", pinned_version=1)
    join(arm)
    directives = read_snapshot().directives
    assert (directives[arm.pk].policy_version, directives[deployed.pk].policy_version) == (2, None)
    assert PolicyVersion.objects.get(version=2).based_on is None
    api, old = api_of(administrator), f"/api/v1/policies/{TASK}/1"
    for refused in (
        api_of(arm).get(f"{old}/weights"),
        api.post(f"{old}/rollback"),
        api.patch(old, {"is_pinned": True}, "application/json"),
    ):
        assert (refused.status_code, "bounds" in refused.json()["detail"]) == (409, True)
    pin = {"pinned_version": 1}
    assert api.patch("/api/v1/robots/other", pin, "application/json").status_code == 422


def test_bounds_that_the_recordings_lie_far_outside_are_refused_and_change_nothing(arm):
    with pytest.raises(ThriftyError, match=r"Episode 1 has 50 in column 2.*-3 to 3"):
        join(arm, ActionRange((-100.0, -3.0), (100.0, 3.0)))
    np.testing.assert_allclose(stored_native(), RECORDED, atol=1e-9)
    assert versions.in_use(TASK) == 1
    assert join(arm).actions == TRUE


def test_a_crash_half_way_mixes_nothing(arm, monkeypatch):
    saves, save = itertools.count(1), store.save_steps

    def crash_on_the_second(*arguments):
        return 1 / 0 if next(saves) == 2 else save(*arguments)

    monkeypatch.setattr(store, "save_steps", crash_on_the_second)
    with pytest.raises(NotYetError):
        admit(arm, arm_hello())
    assert "division by zero" in run_next("training").error
    np.testing.assert_allclose(stored_native(), RECORDED, atol=1e-9)
    join(arm)
    np.testing.assert_allclose(stored_native(), CLIPPED, atol=1e-9)


def test_an_import_during_the_conversion_is_converted_too(arm, tmp_path, monkeypatch):
    save, late = store.save_steps, RECORDED[::-1]

    def import_first(*arguments):
        monkeypatch.setattr(store, "save_steps", save)
        command("import_demos", recording_of(tmp_path / "late", late), f"--task={TASK}")
        return save(*arguments)

    monkeypatch.setattr(store, "save_steps", import_first)
    join(arm)
    np.testing.assert_allclose(stored_native(), [*CLIPPED, *CLIPPED[::-1]], atol=1e-9)


def test_a_robot_that_waits_for_the_conversion_writes_once(arm):
    with pytest.raises(NotYetError):
        admit(arm, arm_hello())
    with CaptureQueriesContext(connection) as queries:
        for bounds in (TRUE, ActionRange((-90.0, 0.0), (90.0, 90.0))):
            with pytest.raises(NotYetError):
                admit(arm, arm_hello(bounds))
    assert {query["sql"].split()[0] for query in queries} == {"SELECT"}


@pytest.mark.parametrize("guess_was_right", [False, True])
def test_once_a_robot_has_joined_the_bounds_are_fixed(arm, guess_was_right):
    admit(arm, arm_hello(catalog.known_task(TASK).actions)) if guess_was_right else join(arm)
    for robot in (arm, Robot.objects.create(name="second", task=TASK)):
        with pytest.raises(ThriftyError, match="has actions from -200 to 200"):
            admit(robot, arm_hello(ActionRange((-200.0,) * 2, (200.0,) * 2)))


def test_a_guess_never_replaces_the_bounds_of_a_robot_that_joined_during_the_import(
    tmp_path, monkeypatch
):
    def join_first(*arguments):
        own = replace(OWN, name=TASK, observation_shape=(3,), columns=(), axes=OWN.axes[:2])
        admit(Robot.objects.get_or_create(name="arm", task=TASK)[0], hello(own, action_range=TRUE))
        return save(*arguments)

    save = store.save_steps
    monkeypatch.setattr(store, "save_steps", join_first)
    with pytest.raises(ThriftyError, match="in use"):
        command("import_demos", recording_of(tmp_path / "in", RECORDED), f"--task={TASK}")
    assert (catalog.known_task(TASK).actions, Episode.objects.count()) == (TRUE, 0)


async def test_a_robot_that_must_wait_is_told_to_connect_again(site, arm):
    socket = await site.robot(arm, await database.read(arm_hello))
    assert await socket.next() == protocol.CLOSE_TRY_AGAIN
