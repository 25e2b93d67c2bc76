"""What is exported has the layout that other tools expect, and reads back the same."""

import json
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest

from robots.datasets.extras import Curated
from robots.datasets.hdf5_writer import write_robomimic
from robots.datasets.lerobot_writer import write_lerobot
from robots.datasets.reading import open_dataset
from robots.tasks import CABLE_ROUTING, PEG_INSERTION
from robots.tasks.spec import ActionRange, Column
from tests import examples
from tests.datasets.files import assert_same_episodes, read_all
from thrifty.episode import Kind, Outcome

IN_OWN_UNITS = replace(
    PEG_INSERTION,
    name="dataset:own",
    columns=(Column("tool", 50), Column("grip", 1)),
    action_range=ActionRange((0.0, -2.0, -90.0, 5.0, -1.0), (0.3, 2.0, 45.0, 6.0, 1.0)),
)
WRITERS = {"robomimic": write_robomimic, "lerobot": partial(write_lerobot, film=None)}


def varied(make=examples.episode):
    return [
        make("ppp", 0, kind=Kind.DEMONSTRATION),
        make("rrpprs", 1, outcome=Outcome.TIMEOUT),
        make("r", 2, kind=Kind.DEPLOYED, outcome=Outcome.UNMARKED, final_observation=None),
        make("pp", 3, outcome=Outcome.GAVE_UP, scene="17"),
        *(make("rs", seed) for seed in range(4, 12)),
    ]


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("task", [PEG_INSERTION, IN_OWN_UNITS, CABLE_ROUTING], ids=lambda t: t.name)
def test_export_then_import_gives_the_same_episodes_in_the_same_order(tmp_path, write, task):
    episodes = varied(examples.image_episode if task.sees_images else examples.episode)
    curated = [Curated(episodes[0], True), Curated(episodes[1], False, [1])]
    write(tmp_path / "out", task, [*curated, *map(Curated, episodes[2:])])
    assert_same_episodes(read_all(tmp_path / "out", task), episodes)
    assert_same_episodes(read_all(tmp_path / "out"), episodes)
    with open_dataset(tmp_path / "out") as dataset:
        exclusions = [
            (e.is_excluded, list(e.excluded_interventions)) for e in dataset.episodes(task)
        ]
    assert exclusions[:3] == [(True, []), (False, [1]), (False, [])]


def test_the_robomimic_layout(tmp_path):
    episodes = varied()[:2]
    write_robomimic(tmp_path / "out", IN_OWN_UNITS, map(Curated, episodes))
    with h5py.File(tmp_path / "out") as file:
        shown, helped = file["data/demo_0"], file["data/demo_1"]
        assert (file["data"].attrs["total"], helped.attrs["num_samples"]) == (9, 6)
        assert json.loads(file["data"].attrs["env_args"])["type"] == 2
        assert shown["action_modes"][:].tolist() == [-1, -1, -1]
        assert helped["action_modes"][:].tolist() == [0, 0, 1, 1, 0, 1]
        assert (shown["rewards"][:].tolist(), helped["rewards"][:].sum()) == ([0, 0, 1], 0)
        np.testing.assert_array_equal(helped["actions"], episodes[1].actions)
        np.testing.assert_array_equal(helped["next_obs/tool"][:-1], helped["obs/tool"][1:])
        assert helped["next_obs/grip"][-1] == episodes[1].final_observation[-1]
