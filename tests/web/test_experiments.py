"""Experiments started in the browser or the API, through the real broker and task."""

import csv

import pytest

from robots.tasks.peg_insertion import PEG_INSERTION, layout
from tests import examples
from tests.web.queues import claim, take_messages, work_off
from thrifty.episode import Kind
from thriftyweb.experiments import runs
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.models import Change
from thriftyweb.jobs.models import Job
from thriftyweb.training import store
from thriftyweb.training.models import Episode, PolicyVersion
from worker.experiment.folder import RunFolder
from worker.running import run_next

URL = "/api/v1/experiments"
pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture
def start(api_of, administrator, monkeypatch, settings, tmp_path):
    monkeypatch.setattr(layout, "HORIZON", 8)
    settings.THRIFTY_HOME = tmp_path
    take_messages("experiments")
    client = api_of(administrator)
    return lambda **values: client.post(
        URL, {"preset": "tiny", "steps": 8} | values, content_type="application/json"
    )


def test_a_run_learns_from_the_stored_demonstrations_and_leaves_the_fleet_alone(
    start, api_of, browser_of, viewer
):
    shown = [examples.episode("p" * 7, kind=Kind.DEMONSTRATION), examples.episode(seed=1)]
    store.add_episodes(PEG_INSERTION, shown, Episode.Source.IMPORT)
    run_id = start(demonstrations="stored", algorithm="safe").json()["id"]
    assert take_messages("experiments") == 1
    run_next("experiments")

    run = api_of(viewer).get(f"{URL}/{run_id}").json()
    assert (run["state"], run["curve"]["steps"]) == ("done", [8])
    assert (run["result"]["demonstration_steps"], run["result"]["auto_episodes"]) == (7, 2)
    assert run["result"]["unsafe_requests"] > 0
    assert (Episode.objects.count(), PolicyVersion.objects.count()) == (2, 0)
    assert claim("experiments") is None
    [row] = csv.DictReader(
        api_of(viewer).get(f"{URL}.csv").content.decode("utf-8-sig").splitlines()
    )
    assert (row["algorithm"], row["auto_episodes"], row["supervisor"]) == ("safe", "2", "scripted")
    page = browser_of(viewer).get("/experiments/", {"run": [run_id, "x", "9" * 30]})
    assert [plotted["id"] for plotted in page.context["plots"]] == [run_id]
    assert b"Start experiment" not in page.content


@pytest.mark.parametrize(
    "wrong",
    [
        {"task": "os.system"},
        {"algorithm": "dagger"},
        {"preset": "huge"},
        {"alpha": 2},
        {"seed": -1},
        {"seed": 2**40},
        {"steps": 0},
        {"steps": 10**9},
        {"demonstrations": "stored"},
    ],
)
def test_a_bad_setting_is_named_and_starts_nothing(start, wrong):
    response = start(**wrong)
    assert response.status_code == 422
    assert {problem["loc"][-1] for problem in response.json()["detail"]} == set(wrong)
    assert (Experiment.objects.count(), Job.objects.count()) == (0, 0)


def test_the_form_keeps_what_was_typed_when_it_is_refused(browser_of, administrator):
    typed = {
        "task": "block_stacking",
        "algorithm": "hg",
        "preset": "paper",
        "alpha": "2%",
        "seed": 7,
    }
    browser = browser_of(administrator)
    page = browser.post("/experiments/", typed | {"demonstrations": "stored"})
    assert "None are stored for block_stacking." in page.text
    assert 'value="7"' in page.text
    assert browser.post("/experiments/", typed | {"demonstrations": "script"}).status_code == 302
    assert Experiment.objects.get().alpha == 0.02
    assert Change.objects.get().username == "administrator"


def test_the_queue_has_a_limit(start):
    for _ in range(runs.MAX_UNFINISHED):
        assert start().status_code == 201
    response = start()
    assert response.status_code == 409
    assert "20 experiments or studies are unfinished" in response.json()["detail"]


def test_a_cancelled_run_shows_as_failed_until_it_is_retried(start, api_of, administrator):
    api, run = api_of(administrator), start().json()
    api.post(f"/api/v1/jobs/{run['job_id']}/cancel")
    shown = api.get(f"{URL}/{run['id']}").json()
    assert (shown["state"], shown["error"]) == ("failed", "administrator cancelled it.")
    assert api.get(f"{URL}?unfinished=true").json()["count"] == 0
    api.post(f"/api/v1/jobs/{run['job_id']}/retry")
    assert api.get(f"{URL}?unfinished=true").json()["items"] == [run]


def test_a_run_that_fails_says_why(start, browser_of, viewer, tmp_path):
    (tmp_path / "experiments").touch()
    start(), work_off()
    assert "Failed: NotADirectoryError" in browser_of(viewer).get("/experiments/").text


def test_deleting_a_running_one_leaves_nothing_behind(
    start, api_of, administrator, monkeypatch, tmp_path
):
    run_id, save = start().json()["id"], RunFolder.save

    def deleted_meanwhile(folder, state):
        save(folder, state)
        assert api_of(administrator).delete(f"{URL}/{run_id}").status_code == 204

    monkeypatch.setattr(RunFolder, "save", deleted_meanwhile)
    work_off()
    assert not (Experiment.objects.exists() or Job.objects.exists())
    assert list((tmp_path / "experiments").iterdir()) == []
