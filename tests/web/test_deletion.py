"""Deleting, restoring and purging episodes, policy versions and tasks."""

from datetime import timedelta

import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db.models import F

from tests import examples
from tests.camera_robot import episode_of
from tests.web.test_datasets import migrated_already  # noqa: F401
from tests.web.test_repeats import TASK, imported
from tests.web.test_replays import add
from tests.web.test_review import NUMBERS, add_peg, column, post
from thrifty.episode_file import dump_episode
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs import lifecycle
from thriftyweb.journals.models import Quota
from thriftyweb.training import deletion, jobs, store
from thriftyweb.training.episodes import replay_frames
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.models.deletions import Deletion
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog


@pytest.fixture
def api(administrator, api_of):
    return api_of(administrator)


@pytest.fixture
def files(settings):
    return lambda: {path.name for path in settings.MEDIA_ROOT.rglob("*") if path.is_file()}


def purge_after(days):
    Deletion.objects.update(created_at=F("created_at") - timedelta(days=days))
    return deletion.purge_due()


def add_version(task="peg_insertion"):
    policy = store.add_policy(task, examples.policy(), 1, 1)
    return versions.judge(policy.pk, 1, 1)


def test_a_deleted_episode_is_out_of_sight_until_it_is_restored(api, administrator, browser_of):
    add_peg(), add_peg()
    deleted = api.delete("/api/v1/episodes/1").json()
    assert deleted["description"] == "Episode 1 of peg_insertion"
    assert api.get("/api/v1/episodes/1").status_code == 404
    assert [row.pk for row in Episode.trainable("peg_insertion")] == [2]
    page = browser_of(administrator).get("/episodes/1/", follow=True).text
    assert "Episode 1 has been deleted." in page and "Restore" in page

    assert post(api, f"deletions/{deleted['id']}/restore").status_code == 204
    assert column("pk") == [1, 2] and api.get("/api/v1/deletions").json()["count"] == 0
    assert TaskState.of("peg_insertion").data_revision == 2, "both changes retrain"


def test_a_purge_waits_for_its_time_and_then_leaves_no_file(api, settings, files):
    settings.THRIFTY_UNDO_DAYS = 7
    add_peg()
    others, row = files(), add_peg()
    api.get("/api/v1/episodes/2/preview")
    replay_frames.keep(replay_frames.next_wanted(), [b"main"], [b"side"])
    cached = f"peg_insertion/embeddings/encoder/2-{row.digest[:16]}/main-0.npy"
    default_storage.save(cached, ContentFile(b"embeddings"))
    every = files()
    api.delete("/api/v1/episodes/2")
    assert (purge_after(6.9), files()) == (0, every)
    assert (purge_after(0.2), files()) == (1, others)
    assert Episode.with_deleted.count() == 1 and not Deletion.objects.exists()


def test_a_purge_that_is_cut_short_cannot_be_restored_and_is_finished_later(
    api, files, monkeypatch
):
    add_peg(), add_peg()
    post(api, "deletions", ids=[1, 2])
    assert api.delete("/api/v1/deletions/1").status_code == 202
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(deletion, "_purge_episode_rows", lambda ids: 1 / 0)
        deletion.purge_due()
    assert "cannot be restored" in post(api, "deletions/1/restore").json()["detail"]
    assert (deletion.purge_due(), files(), Episode.with_deleted.count()) == (1, set(), 0)


def test_a_robot_that_uploads_again_brings_nothing_back_and_regains_its_quota(api, robot, api_of):
    own = api_of(robot)

    def upload(**changes):
        content = dump_episode(examples.episode(**changes))
        return own.post("/api/v1/episodes", content, "application/octet-stream").status_code

    assert upload() == 201
    api.delete("/api/v1/episodes/1")
    assert (upload(), column("pk")) == (200, [])
    assert (upload(policy_version=3), column("pk")) == (201, [2]), "equal steps are no repeat"
    charged = Quota.objects.get().stored_bytes
    purge_after(1000)
    assert (upload(), column("pk"), Quota.objects.get().stored_bytes) == (204, [2], charged / 2)


@pytest.mark.django_db(transaction=True)
def test_an_import_leaves_deleted_episodes_and_tasks_deleted_until_they_are_purged(api, tmp_path):
    imported(tmp_path / "data", 50, 120)
    api.delete("/api/v1/episodes/1")
    assert "1 were deleted here" in imported(tmp_path / "data") and column("pk") == [2]
    api.delete(f"/api/v1/tasks/{TASK}")
    with pytest.raises(Exception, match="restore it or purge it"):
        imported(tmp_path / "data")
    api.delete("/api/v1/deletions/2")
    deletion.purge_due()
    assert not Deletion.objects.exists(), "the earlier deletion has no task to return to"
    assert "Imported 2 episodes" in imported(tmp_path / "data")


def test_a_version_in_use_stays_and_no_number_is_used_twice(api, robot, files):
    route = "/api/v1/policies/peg_insertion"
    first, _, _ = add_version(), add_version(), add_version()
    assert "Roll back to another version first" in api.delete(f"{route}/3").json()["detail"]
    Robot.objects.update(pinned_version=2)
    assert "pinned by arm 1" in api.delete(f"{route}/2").json()["detail"]
    versions.roll_back(first)
    assert api.delete(f"{route}/3").status_code == 200
    assert api.get(f"{route}/3/weights").status_code == 404
    purge_after(1000)
    assert add_version().version == 4
    assert files() == {f"{number}.safetensors" for number in (1, 2, 4)}


def test_a_task_goes_and_returns_whole_once_its_robots_are_retired(api):
    name = NUMBERS.name
    add(NUMBERS, episode_of(NUMBERS, 3)), add(NUMBERS, episode_of(NUMBERS, 4)), add_version(name)
    Robot.objects.create(name="arm", task=name)
    api.delete("/api/v1/episodes/1")
    assert "Retire its robots first" in api.delete(f"/api/v1/tasks/{name}").json()["detail"]
    Robot.objects.update(is_retired=True)
    jobs.request_training(name)

    deleted = api.delete(f"/api/v1/tasks/{name}").json()
    assert deleted["description"].endswith("with 1 episode and 1 version")
    assert not (lifecycle.unfinished().filter(task=name) or PolicyVersion.newest(name))
    assert name not in catalog.suggested_names()
    assert "has been deleted" in api.get(f"/api/v1/tasks/{name}").json()["detail"]
    assert "restore it or purge it" in post(api, "deletions/1/restore").json()["detail"]
    with pytest.raises(ThriftyError, match="has been deleted"):
        catalog.record(NUMBERS)

    post(api, f"deletions/{deleted['id']}/restore")
    assert (column("pk"), versions.in_use(name)) == ([2], 1)
    assert lifecycle.unfinished().filter(task=name).exists(), "its cancelled training is queued"
