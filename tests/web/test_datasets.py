"""Imports and exports against the database: by command, and as the API's transfers."""

import io
import re
import sys
from dataclasses import replace
from datetime import timedelta

import h5py
import numpy as np
import pytest
from django.core.management import call_command
from django.utils import timezone
from msgspec import structs

from robots.datasets.reading import open_dataset, read_demonstrations
from robots.tasks import CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import ActionRange
from tests import examples
from tests.datasets.files import assert_same_episodes, hdf5_file, read_all, robomimic_file
from tests.datasets.lerobot_files import LENGTHS
from tests.datasets.test_hub import stand_in  # noqa: F401
from tests.web.queues import claim, work_off
from thrifty.episode import Kind, Outcome
from thrifty.errors import BadDataError, ThriftyError
from thrifty.parts import Part
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.launcher import installation
from thriftyweb.training import store
from thriftyweb.training.datasets import transfers
from thriftyweb.training.datasets.import_options import ImportOptions
from thriftyweb.training.models import Episode, TaskState, Transfer
from thriftyweb.training.tasks import catalog

pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture(autouse=True)
def migrated_already(monkeypatch):
    monkeypatch.setattr(installation, "prepare", lambda: None)


@pytest.fixture
def stored_files(settings):
    return lambda: [path for path in settings.MEDIA_ROOT.rglob("*") if path.is_file()]


def command(*arguments):
    call_command(*map(str, arguments), stdout=(output := io.StringIO()))
    return output.getvalue()


def do_transfers():
    work_off("imports", "exports")


def test_importing_again_adds_nothing_even_in_single_precision(tmp_path, stored_files):
    first = robomimic_file(tmp_path / "a", (0, 1))
    assert "Imported 2 episodes (5 steps)" in command("import_demos", first, "--task=dataset:d")
    more = robomimic_file(tmp_path / "b", (0, 1, 2), "f4")
    report = command("import_demos", more, "--task=dataset:d")
    assert "1 episode (4 steps) for dataset:d; 2 were there already" in report
    assert (len(stored_files()), Episode.objects.count(), Job.objects.count()) == (3, 3, 1)


def test_a_fault_in_the_last_episode_leaves_nothing_behind(tmp_path, stored_files):
    def spoil(data):
        data["demo_2/obs/lid"][1] = np.nan

    path = robomimic_file(tmp_path / "f", (0, 1, 2), edit=spoil)
    with pytest.raises(BadDataError, match="demo_2: step 1 has NaN"):
        command("import_demos", path, "--task=dataset:d")
    assert not (stored_files() or Episode.objects.exists() or catalog.find_task("dataset:d"))


def test_choosing_what_the_policy_sees_drops_nothing(tmp_path):
    arguments = "import_demos", robomimic_file(tmp_path / "f"), "--task=dataset:d"
    assert "Its policy sees hand." in command(*arguments, "--observation=obs/hand")
    command(*arguments, "--observation=lid")
    assert TaskState.of("dataset:d").inputs == ["lid"]
    assert list(store.read_episode(Episode.objects.last()).readings) == ["hand", "lid"]
    with pytest.raises(BadDataError, match=r"no observation foot\. It has: hand, lid"):
        command(*arguments, "--observation=foot")


def test_a_dry_run_shows_what_it_found_and_stores_nothing(tmp_path, stored_files):
    def add(data):
        for demo in data.values():
            demo["obs/actions"], demo["seed"] = demo["actions"][:], 7
            demo["obs/top"] = np.zeros((len(demo["actions"]), 32, 48, 3), np.uint8)

    report = command("import_demos", path := robomimic_file(tmp_path / "f", edit=add), "--dry-run")
    assert re.search(r"obs/top +\(2, 32, 48, 3\) +uint8 +the colour camera top", report)
    for words in ("Would import 2 episodes", "10 Hz is assumed", "not observed: seed", "is black"):
        assert words in report
    assert not (stored_files() or Episode.objects.exists() or TaskState.objects.exists())
    command("import_demos", path, "--task=dataset:d")
    assert TaskState.of("dataset:d").inputs == ["hand", "lid"]


def test_failures_are_marked_anew_by_importing_them_again(tmp_path):
    path = hdf5_file(tmp_path / "f", {"qpos": np.eye(3), "action": np.eye(3)}, success=False)
    assert "--outcome success" in command("import_demos", path, "--task=dataset:d")
    report = command("import_demos", path, "--task=dataset:d", "--outcome=success")
    assert "1 are now marked as success" in report
    assert store.read_episode(Episode.objects.get()).success


def test_a_file_goes_into_the_task_that_a_robot_described(tmp_path):
    joints = Part(name="joints", shape=(3,), names=("a", "b", "c"))
    task = replace(
        CABLE_ROUTING,
        name="dataset:arm",
        parts=(joints,),
        observation_shape=(),
        action_range=ActionRange((-90.0, 0.0), (90.0, 10.0)),
        rate_is_guessed=True,
    )
    catalog.record(task)
    arrays = {"qpos": [[3.0, 2, 1]], "action": [[5.0, 45]], "top": np.ones((1, 32, 48, 3), "u1")}
    said = {"joint_names": ["c", "b", "a"], "action_names": ["y", "x"], "fps": 15}
    command("import_demos", hdf5_file(tmp_path / "f", arrays, **said), "--task=dataset:arm")
    episode, stored = store.read_episode(Episode.objects.get()), catalog.known_task(task.name)
    assert (episode.observations.tolist(), episode.actions.tolist()) == ([[1, 2, 3]], [[0.5, 0]])
    assert [part.name for part in stored.parts] == ["joints", "top"] == list(episode.readings)
    assert (stored.actions, stored.rate_hz) == (task.actions, 15)


@pytest.mark.parametrize("seen", [[], ["top"]])
def test_a_file_that_release_0_1_0_imported_is_not_added_again(tmp_path, seen):
    def film(data):
        for demo in data.values():
            demo["obs/top"] = np.full((len(demo["actions"]), 32, 48, 3), 99, np.uint8)

    with open_dataset(path := robomimic_file(tmp_path / "f", edit=film)) as dataset:
        old = structs.replace(dataset.described("dataset:d", seen), parts=()).task("dataset:d")
    catalog.record(old)
    store.add_episodes(old, read_demonstrations(path, old), Episode.Source.IMPORT)
    assert "2 were there already" in command("import_demos", path, "--task=dataset:d")


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ([], [0, 1, 2, 3]),
        (["--robot=arm 1"], [1, 2]),
        (["--success"], [0, 1, 3]),
        (["--no-success"], [2]),
        (["--actor=person"], [0, 1]),
        (["--actor=script"], [3]),
        (["--actor=robot"], [2]),
        (["--until=2020-01-31"], [0]),
        (["--since=2020-02-01", "--no-excluded"], [1, 2]),
    ],
)
def test_export_filters(tmp_path, robot, options, chosen):
    episodes = [
        examples.episode("pp", 0, kind=Kind.DEMONSTRATION),
        examples.episode("rpr", 1),
        examples.episode("rrrr", 2, outcome=Outcome.TIMEOUT),
        examples.episode("rsssr", 3),
        examples.episode("r", 4, kind=Kind.ROLLOUT),
    ]
    other = Robot.objects.create(name="arm 2")
    for episode, by in zip(episodes, (None, robot, robot, other, None), strict=True):
        store.add_episodes(PEG_INSERTION, [episode], Episode.Source.ROBOT, by)
    Episode.objects.filter(steps=2).update(created_at="2020-01-31T23:59Z")
    Episode.objects.filter(steps=5).update(is_excluded=True)
    command("export_dataset", tmp_path / "out.hdf5", "--format=robomimic", *options)
    assert_same_episodes(read_all(tmp_path / "out.hdf5"), [episodes[at] for at in chosen])


def test_an_export_overwrites_nothing_and_is_never_empty(tmp_path):
    (out := tmp_path / "out").mkdir()
    with pytest.raises(ThriftyError, match="No episode of peg_insertion matches"):
        command("export_dataset", out, "--format=lerobot")
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.IMPORT)
    command("export_dataset", out, "--format=lerobot", "--no-videos")
    with pytest.raises(ThriftyError, match="there already"):
        command("export_dataset", out, "--format=lerobot", "--no-videos")
    assert len(read_all(out)) == 1


def announce(api, size, **more):
    body = {"name": "démo <b>.hdf5", "size": size, "task": "dataset:d", **more}
    return api.post("/api/v1/imports", body, "application/json")


def put(api, offset, data):
    return api.put(f"/api/v1/transfers/1/file?offset={offset}", data)


def test_an_upload_in_pieces_survives_a_repeat(tmp_path, api_of, administrator, stored_files):
    def pad(data):
        data.file["padding"] = np.zeros(2**20, np.uint8)

    api, data = api_of(administrator), robomimic_file(tmp_path / "f", edit=pad).read_bytes()
    assert announce(api, len(data)).status_code == 201
    head, tail = data[: 2**20], data[2**20 :]
    assert put(api, 2**20, tail).status_code == 409
    assert put(api, 0, head[:9]).status_code == 422
    assert [put(api, 0, head).json()["received"] for _ in range(2)] == [2**20] * 2
    assert put(api, 2**20, tail + b"more").status_code == 413
    assert put(api, 2**20, tail).json()["state"] == "queued"
    do_transfers()
    done = api.get("/api/v1/transfers/1").json()
    assert (done["state"], done["username"]) == ("done", "administrator")
    assert done["report"].startswith("Imported 2 episodes (5 steps) for dataset:d.\n")
    assert len(stored_files()) == Episode.objects.count() == 2
    assert Change.objects.get().new == "démo <b>.hdf5"


def test_a_bad_upload_is_named_as_the_user_knows_it(tmp_path, api_of, administrator, stored_files):
    api, pointer = api_of(administrator), b"version https://git-lfs.github.com/spec/v1"
    announce(api, len(pointer))
    put(api, 0, pointer)
    do_transfers()
    assert Transfer.objects.get().report.startswith("Cannot import démo <b>.hdf5: it is a Git LFS")
    assert not stored_files()
    assert "Upload it again" in api.post("/api/v1/jobs/1/retry").json()["detail"]


def test_an_unclear_upload_is_listed_looked_at_and_imported_with_no_second_upload(
    tmp_path, api_of, administrator, stored_files
):
    def again(**choices):
        answer = api.post("/api/v1/transfers/1/import", choices, "application/json")
        if answer.status_code == 200:
            do_transfers()
        return answer.status_code, api.get("/api/v1/transfers/1").json()

    path = hdf5_file(tmp_path / "f", {"sent": np.eye(3), "joints": np.eye(3, dtype="f4")})
    announce(api := api_of(administrator), path.stat().st_size)
    assert again()[0] == 409
    put(api, 0, path.read_bytes())
    do_transfers()
    asked = api.get("/api/v1/transfers/1").json()
    assert asked["arrays"][0] == {"path": "joints", "shape": [3, 3], "dtype": "float32", "use": ""}
    assert (asked["state"], asked["is_kept"]) == ("failed", True)
    assert again(actions=["sent"], kinds={"typo": "kept"})[1]["is_kept"]
    _, look = again(actions=["sent"], dry_run=True)
    assert [array["use"] for array in look["arrays"]] == ["the numbers joints", "the action"]
    assert not (Episode.objects.exists() or Change.objects.exists())
    _, done = again(actions=["sent"], task="dataset:d")
    assert (done["state"], done["is_kept"], len(stored_files())) == ("done", False, 1)
    assert (Episode.objects.get().steps, again()[0]) == (3, 409)


def test_only_the_newest_uploads_are_kept(tmp_path, administrator, stored_files):
    data = robomimic_file(tmp_path / "f").read_bytes()
    for _ in range(4):
        upload = transfers.start_upload(administrator, "f", len(data), ImportOptions(dry_run=True))
        transfers.add_piece(upload, 0, data)
        do_transfers()
    assert list(map(transfers.is_kept, Transfer.objects.all())) == [False, True, True, True]
    assert len(stored_files()) == 3


@pytest.mark.usefixtures("stand_in")
def test_a_dataset_on_the_hub_by_command_and_from_the_page(tmp_path, api_of, administrator):
    body = {"name": "lab/towels", "task": "dataset:page"}
    api_of(administrator).post("/api/v1/hub-imports", body, "application/json")
    do_transfers()
    reports = (
        Transfer.objects.get().report,
        command("import_demos", "lab/towels", "--task=dataset:d"),
    )
    assert all(report.startswith(f"Imported {len(LENGTHS)} episodes") for report in reports)
    with pytest.raises(BadDataError, match=r"Cannot import lab/socks: .*no such dataset"):
        command("import_demos", "lab/socks")


def test_a_name_on_the_hub_is_never_a_path_on_the_server(api_of, administrator, tmp_path):
    for name in (str(robomimic_file(tmp_path / "f")), "../docs"):
        answer = api_of(administrator).post(
            "/api/v1/hub-imports", {"name": name}, "application/json"
        )
        assert answer.status_code == 422


def test_a_module_that_is_typed_into_the_page_is_not_imported(
    tmp_path, monkeypatch, api_of, administrator
):
    (tmp_path / "planted.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    api, data = api_of(administrator), robomimic_file(tmp_path / "f").read_bytes()
    name = "gymnasium:planted:Pendulum-v1"
    assert api.post("/api/v1/robots", {"name": "r", "task": name}, "application/json").json()[
        "token"
    ]
    announce(api, len(data), task=name)
    put(api, 0, data)
    do_transfers()
    assert "no robot and no import yet" in Transfer.objects.get().report
    assert "planted" not in sys.modules
    command("add_robot", "by command", f"--task={name}")
    assert sys.modules.pop("planted")


def test_limits_are_refused_before_any_byte(api_of, administrator):
    api = api_of(administrator)
    too_large = announce(api, 65 * 2**30)
    assert (too_large.status_code, "64 GB" in too_large.json()["detail"]) == (413, True)
    assert announce(api, 9, task="os.system").status_code == 422
    assert [announce(api, 9).status_code for _ in range(11)] == [201] * 10 + [409]


@pytest.mark.filterwarnings("ignore:StreamingHttpResponse must consume")
def test_a_download_is_its_owners_until_it_expires(
    tmp_path, api_of, viewer, supervisor, stored_files
):
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.IMPORT)
    api = api_of(viewer)
    api.post(
        "/api/v1/exports", {"task": "peg_insertion", "format": "robomimic"}, "application/json"
    )
    assert api.get("/api/v1/transfers/1/file").status_code == 409
    do_transfers()
    with h5py.File(io.BytesIO(b"".join(api.get("/api/v1/transfers/1/file")))) as file:
        assert file["data/demo_0/action_modes"][:].tolist() == [0, 0, 1, 1, 0]
    assert api_of(supervisor).get("/api/v1/transfers/1/file").status_code == 404
    transfers.delete_expired()
    assert Transfer.objects.exists()
    Job.objects.update(touched_at=timezone.now() - timedelta(days=8))
    transfers.delete_expired()
    assert (Transfer.objects.count(), len(stored_files())) == (0, 1)


def test_a_transfer_whose_worker_died_is_tried_three_times(administrator):
    transfers.add_piece(transfers.start_upload(administrator, "f", 1, ImportOptions()), 0, b"x")
    for _ in range(3):
        assert claim("imports") and not claim("imports")
        Job.objects.update(touched_at=timezone.now() - timedelta(minutes=2))
        lifecycle.recover_lost()
    assert Transfer.objects.get().state == "failed"


def test_episodes_of_cable_routing_can_move_to_its_steady_scene(tmp_path):
    episode, path = examples.image_episode("ppp", kind=Kind.DEMONSTRATION), tmp_path / "cable.hdf5"
    store.add_episodes(CABLE_ROUTING, [episode], Episode.Source.IMPORT)
    command("export_dataset", path, "--task=cable_routing", "--format=robomimic")
    command("import_demos", path, "--task=cable_routing_steady")
    moved = store.read_episode(Episode.objects.get(task="cable_routing_steady"))
    np.testing.assert_array_equal(moved.actions, episode.actions)
