"""`export_dataset --for-training`: only what a policy should imitate, in runs that are unbroken."""

import json
from dataclasses import replace

import numpy as np
import pytest

from robots._lab_policies.lerobot_folder import Checkpoint
from robots._lab_policies.lerobot_inputs import Inputs
from robots.datasets.extras import Curated
from robots.datasets.lerobot_writer import _write_for_training
from robots.tasks import PEG_INSERTION
from tests import examples
from tests.agent.arms import STATE, arm
from tests.agent.test_lerobot_checkpoints import save
from tests.datasets import lerobot_files as files
from tests.web.test_datasets import command
from thrifty.episode import Kind, Outcome
from thrifty.errors import ThriftyError
from thrifty.parts import Part, row_size, split_rows
from thriftyweb.launcher import installation
from thriftyweb.training import store
from thriftyweb.training.models import Episode

pytestmark = pytest.mark.django_db
STATE_KEY, SCENE_KEY = "observation.state", "observation.environment_state"


@pytest.fixture(autouse=True)
def prepared(monkeypatch):
    monkeypatch.setattr(installation, "prepare", lambda: None)


def add(who, row=None, **changes):
    episode = examples.episode(who, seed=Episode.objects.count(), **changes)
    [(stored, _)] = store.add_episodes(PEG_INSERTION, [episode], Episode.Source.IMPORT)
    Episode.objects.filter(pk=stored.pk).update(**row or {})
    return episode


def export(out, *more, task="peg_insertion", format="lerobot"):
    options = f"--task={task}", f"--format={format}", "--for-training"
    return command("export_dataset", out, *options, *more)


@pytest.mark.parametrize("format", ["lerobot", "lerobot-v2.1"])
def test_each_demonstration_and_good_correction_is_an_episode(tmp_path, format):
    shown = add("pppp", kind=Kind.DEMONSTRATION, outcome=Outcome.UNMARKED)
    helped = add("rpprrprsss", {"excluded_interventions": [1]})
    add("rrr")
    add("rpp", {"is_excluded": True})
    add("rpp", outcome=Outcome.TIMEOUT)
    add("rp", outcome=Outcome.GAVE_UP)
    add("pp", kind=Kind.DEMONSTRATION, outcome=Outcome.FAILURE)
    add("rpp", outcome=Outcome.UNMARKED)
    add("rpp", kind=Kind.DEPLOYED)
    report = export(out := tmp_path / "out", format=format)
    assert report.strip() == (
        "Exported 1 demonstration and 2 corrections (9 steps) of peg_insertion. Steps left out:"
        " 11 that the robot took, 3 that are excluded from training, 5 in episodes that failed,"
        " 2 of help in episodes with no verdict."
    )
    table, kept = files.table_of(out).to_pydict(), [1, 2, 7, 8, 9]
    assert table["episode_index"] == [0, 0, 0, 0, 1, 1, 2, 2, 2]
    assert table["frame_index"] == [0, 1, 2, 3, 0, 1, 0, 1, 2]
    actions = np.vstack([shown.actions, helped.actions[kept]])
    np.testing.assert_array_equal(table["action"], np.float32(actions))
    for key in (STATE_KEY, SCENE_KEY):
        rows = np.vstack([shown.observations, helped.observations[kept]])
        np.testing.assert_array_equal(table[key], np.float32(rows))
    assert not (out / "videos").exists()


def test_cameras_are_cut_with_their_steps(tmp_path):
    def mark(number, columns, features):
        columns["intervention"] = np.isin(columns["frame_index"], (2, 3, 4))

    given, task = files.dataset(tmp_path / "in", edit=mark), "dataset:towels"
    command("import_demos", given, f"--task={task}", "--outcome=success")
    report = export(out := tmp_path / "out", task=task)
    assert "corrections alone may forget" in report
    kept = np.flatnonzero(files.table_of(given)["intervention"])
    for key in files.SIZES:
        found, expected = files.pixels_of(out, key), files.pixels_of(given, key)[kept]
        assert np.abs(found.astype(float) - expected).mean() < 3
    assert SCENE_KEY not in files.info_of(out)["features"]


def test_nothing_is_written_if_nothing_teaches(tmp_path):
    add("rrp", outcome=Outcome.FAILURE)
    add("rp", kind=Kind.DEPLOYED)
    with pytest.raises(ThriftyError, match=r"no demonstration or correction.*1 in episodes that"):
        export(out := tmp_path / "out")
    with pytest.raises(ThriftyError, match="needs the format lerobot"):
        export(out, format="robomimic")
    assert not out.exists()
    assert "1 correction (1 step)" in export(out, "--kind=deployed")


@pytest.mark.parametrize(
    "parts",
    [
        (Part(name="state", shape=(4,)),),
        (STATE, Part(name="pose", shape=(2, 2)), Part(name="grip", shape=(1,))),
        (replace(STATE, name="speeds"), replace(STATE, name="state")),
        (Part(name="environment_state", shape=(3,)), STATE),
    ],
)
def test_a_checkpoint_is_fed_just_what_the_export_held(tmp_path, parts):
    episode = examples.episode("pp", sizes=(row_size(parts), 3), kind=Kind.DEMONSTRATION)
    _write_for_training(out := tmp_path / "data", task := arm(*parts), [Curated(episode)])
    features = files.info_of(out)["features"]
    shapes = {key: each["shape"] for key, each in features.items() if "observation." in key}
    assert {STATE_KEY, SCENE_KEY} <= shapes.keys()
    inputs = Inputs(Checkpoint(save(tmp_path, shapes)), task, {})
    frame = inputs.frame(split_rows(parts, episode.observations[1]))
    for key in shapes:
        np.testing.assert_array_equal(frame[key], np.float32(files.table_of(out)[key][1].as_py()))


def test_an_observed_number_that_never_varies_is_not_magnified(tmp_path):
    still = np.c_[[0.3, 0.3], [1, 2], [0, 0]]
    episode = examples.episode("pp", observations=still, actions=still / 2, sizes=(3, 3))
    _write_for_training(tmp_path, arm(STATE), [Curated(episode)])
    figures = json.loads((tmp_path / "meta/stats.json").read_text())
    assert figures[STATE_KEY]["std"] == [1, 0.5, 1]
    np.testing.assert_allclose(figures[STATE_KEY]["max"], [1.3, 2, 1], 1e-6)
    assert figures["action"]["std"] == [0, 0.25, 0]
