"""Pruning, retention, and disks that fill up."""

import hashlib
import io
import os
import shutil
from datetime import timedelta

import pytest
from django.core.management import call_command
from django.db.models import F
from django.utils import timezone

from benchmarks.history import add_history
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.config import get_preset
from thrifty.episode import Kind
from thrifty.episode_file import dump_episode
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Change, HelpRequest, Lease, Mode, Robot
from thriftyweb.jobs.models import Job
from thriftyweb.journals.models import Journal
from thriftyweb.management.commands import doctor
from thriftyweb.training import deletion, store
from thriftyweb.training.models import Episode
from thriftyweb.training.models.deletions import Deletion
from thriftyweb.upkeep import disks, housekeeping, pruning, retention
from thriftyweb.upkeep.models import Measurement, Retention
from worker import training_data

FIGURES = [
    *(f"/api/v1/statistics?by={by}" for by in ("total", "robot", "version", "time")),
    *(f"/api/v1/payoff?task=peg_insertion&source={each}" for each in ("episodes", "evaluations")),
]


def days_ago(days):
    return timezone.now() - timedelta(days=days)


def upkeep():
    return housekeeping.run(lambda *_: None)


def published(client):
    counters = [line for line in client.get("/metrics").text.splitlines() if "_total{" in line]
    return [client.get(path).json() for path in FIGURES], counters


@pytest.fixture
def client(administrator, browser_of):
    return browser_of(administrator)


@pytest.fixture
def history(monkeypatch):
    """Half a year of episodes, of which retention always keeps only the newest 20."""
    monkeypatch.setattr(retention, "NEWEST_KEPT", 20)
    monkeypatch.setattr(retention, "BATCH", 70)
    monkeypatch.setattr(pruning, "BATCH", 7)
    add_history(300, robots=2, driven_share=0.3)


def test_old_records_are_pruned_and_no_episode_or_figure_changes(history, client):
    Change.objects.update(at=F("at") - timedelta(days=275))
    for state, days in [("done", 91), ("failed", 91), ("done", 89), ("queued", 91)]:
        Job.objects.create(kind="export", state=state, touched_at=days_ago(days))
    Lease.objects.filter(pk=Lease.objects.order_by("started_at")[0].pk).update(ended_at=None)
    leases = set(Lease.objects.exclude(ended_at__lt=days_ago(90)))
    changes = set(Change.objects.filter(at__gt=days_ago(365)))
    before, pruned = published(client), Lease.objects.count() - len(leases)

    assert upkeep() == f"Pruned {pruned} leases, {pruned} requests, 2 jobs, 15 changes."
    assert (set(Lease.objects.all()), set(Change.objects.all())) == (leases, changes)
    assert HelpRequest.objects.count() == len(leases)
    assert {job.state for job in Job.objects.filter(kind="export")} == {"done", "queued"}
    assert (Episode.objects.count(), published(client)) == (302, before)
    assert upkeep() == "Nothing was old enough to delete."


def test_an_upload_that_is_years_late_keeps_its_driver_and_still_teaches(robot, supervisor, api_of):
    for days in (900, 800, 600, 500):  # The episode began on the second, before the deployment.
        times = {"started_at": days_ago(days), "ended_at": days_ago(days - 0.01)}
        Lease.objects.create(robot=robot, user=supervisor, purpose="help", **times)
    for days in (1000, 700):
        Change.objects.create(robot=robot, field="mode", at=days_ago(days))
    Robot.objects.update(mode=Mode.DEPLOYED)
    assert upkeep() == "Pruned 2 leases, 1 change."

    data = dump_episode(examples.episode("rpp", user=supervisor.pk))
    offer = {"size": len(data), "sha256": hashlib.sha256(data).hexdigest(), "age_s": 800 * 86_400}
    path = "/api/v1/journals/late/file"
    stored = api_of(robot).put(path, data, "application/octet-stream", query_params=offer).json()
    row = Episode.objects.get()
    assert (stored["remark"], row.kind, row.supervisors.get()) == ("", Kind.ONLINE, supervisor)


def test_retention_takes_driven_episodes_only_when_asked_and_keeps_the_figures(history, client):
    def change(**values):
        assert client.patch("/api/v1/retention", values, "application/json").status_code == 200
        upkeep()
        return Episode.objects.filter(created_at__lt=days_ago(31))

    spared = list(Episode.objects.filter(supervisor_steps=0).values_list("pk", flat=True)[1:5])
    reasons = [{"is_reviewed": True}, {"source": "import"}, {"outcome": "unmarked"}]
    for pk, values in zip(spared, [*reasons, {"kind": "rollout"}], strict=True):
        Episode.objects.filter(pk=pk).update(**values)
    driven, before = set(Episode.objects.filter(supervisor_steps__gt=0)), published(client)
    recent = set(Episode.objects.filter(created_at__gt=days_ago(30)))

    assert [row.pk for row in change(episode_days=30).filter(supervisor_steps=0)] == spared
    assert driven | recent < set(Episode.objects.all())
    assert published(client) == before
    assert [row.pk for row in change(takes_driven_episodes=True)] == spared
    assert published(client) == before
    assert Change.objects.get(field="takes_driven_episodes").username == "administrator"
    change(episode_days=1)
    assert Episode.objects.filter(pk__gt=spared[-1]).count() == 20

    change(episode_days=None)
    deletion.restore(retention.RETENTION, Deletion.objects.first())
    assert published(client) == before
    Deletion.objects.update(created_at=days_ago(8))
    assert upkeep().startswith("Purged")
    assert Episode.with_deleted.count() == Episode.objects.count() < 100
    assert published(client) == before


def test_the_page_says_what_retention_would_delete_before_it_saves(history, client):
    form = {"record_days": 90, "episode_days": 30}
    page = client.post("/storage/", form)
    assert ("Nobody drove in any" in page.text, Retention.load().episode_days) == (True, None)
    confirmed = form | {"confirmed": page.context["to_confirm"]["choice"]}
    assert (
        "Someone drove" in client.post("/storage/", confirmed | {"takes_driven_episodes": 1}).text
    )
    assert client.post("/storage/", confirmed).status_code == 302
    assert f"Deleted {page.context['to_confirm']['episodes']} old episodes." in upkeep()


@pytest.mark.parametrize("bad", [0, -1, 10**12, "a week", 1.5])
def test_a_bad_number_of_days_changes_nothing(client, bad):
    values = {"record_days": 5, "episode_days": bad}
    assert client.patch("/api/v1/retention", values, "application/json").status_code == 422
    assert client.post("/storage/", values).context["form"].errors.keys() == {"episode_days"}
    assert not Retention.objects.exists()


@pytest.fixture
def leave_free(small_disk, settings):
    """Put the storage on a small disk, and return a function that fills it up to this many MB."""
    settings.MEDIA_ROOT = small_disk

    def fill(megabytes):
        with (small_disk / "ballast").open("wb") as file:
            size = shutil.disk_usage(small_disk).free - megabytes * 2**20
            os.posix_fallocate(file.fileno(), 0, size)

    return fill


def test_the_warning_comes_before_uploads_wait_and_nothing_is_lost(
    leave_free, small_disk, client, robot, api_of, viewer, browser_of, monkeypatch, caplog, hooked
):
    def upload(seed):
        data = dump_episode(examples.episode(seed=seed))
        return api_of(robot).post("/api/v1/episodes", data, "application/octet-stream").status_code

    def is_warned():
        pages = (client.get(path).text for path in ("/", "/dashboard/", "/admin/", "/storage/"))
        gauge = f'disk_warning{{folder="{small_disk}"}} 1.0' in client.get("/metrics").text
        return {f"The disk of {small_disk} is" in page for page in pages} | {gauge}

    monkeypatch.setattr(doctor, "CHECKS", {"storage": doctor.check_storage})
    assert is_warned() == {False}
    leave_free(8)
    assert (is_warned(), upload(1)) == ({True}, 201)
    assert "nearly full" not in browser_of(viewer).get("/").text
    call_command("doctor", stdout=(printed := io.StringIO()))
    assert printed.getvalue().startswith(f"warn  storage    The disk of {small_disk} is nearly")
    upkeep(), upkeep()

    leave_free(0)
    assert (is_warned(), upload(2), Journal.objects.last().state) == ({True}, 503, "stuck")
    with pytest.raises(ThriftyError, match="need mending: storage"):
        call_command("doctor", stdout=printed)
    upkeep(), upkeep()
    assert [f"{small_disk} is full" in post["text"] for post in hooked.posts] == [False, True]
    warnings = [each.message for each in caplog.records if each.name == housekeeping.__name__]
    assert [f"{small_disk} is full" in warning for warning in warnings] == [False, True]

    (small_disk / "ballast").unlink()
    assert (is_warned(), upload(2)) == ({False}, 201)
    assert [len(store.read_episode(row)) for row in Episode.objects.all()] == [
        len(examples.episode())
    ] * 2


def test_a_disk_that_fills_quickly_is_warned_of_while_it_has_much_room(small_disk, settings):
    def disk_that_lost(megabytes, days):
        free = {str(small_disk): shutil.disk_usage(small_disk).free + megabytes * 2**20}
        Measurement.objects.all().delete()
        Measurement.objects.create(at=days_ago(days), free_bytes=free, used_bytes={})
        return next(disk for disk in disks.read_disks() if disk.folder == str(small_disk))

    settings.MEDIA_ROOT = small_disk  # It has room for 60.8 MB.
    assert "will last about 3 days" in disk_that_lost(40, days=2).warning
    assert disk_that_lost(4, days=2).days_left == pytest.approx(30.4, abs=0.01)
    assert (disk_that_lost(4, days=0.01).warning, disk_that_lost(-4, 2).days_left) == ("", None)


def test_training_reads_a_bounded_sample_in_which_no_demonstration_is_crowded_out(monkeypatch):
    def choose():
        return training_data.choose_episodes(PEG_INSERTION.name, get_preset("tiny"), is_update=True)

    monkeypatch.setattr(training_data, "MAX_TAUGHT_IN_UPDATE", 50)
    add_history(400, robots=1, driven_share=1)
    taught = Episode.objects.filter(supervisor_steps__gt=0)
    ids = list(taught.values_list("pk", flat=True))
    taught.filter(pk__in=ids[:10]).update(kind=Kind.DEMONSTRATION)
    data = choose()
    sample = {row.pk for row in data.rows if row.supervisor_steps}
    assert (len(sample), data.unsampled["episodes"], data.supervisor_steps) == (50, 351, 3510)
    assert {*ids[:10], *ids[-20:]} < sample
    taught.filter(pk=ids[-1]).update(is_excluded=True)
    assert len(sample & {row.pk for row in choose().rows} - {*ids[:10], *ids[-21:]}) < 10
