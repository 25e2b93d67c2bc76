"""An episode is stored once, with the most that any of its files held."""

import numpy as np
import pytest

from tests.web.test_datasets import command, migrated_already, stored_files  # noqa: F401
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

pytestmark = pytest.mark.django_db(transaction=True)

TASK = "dataset:arm"


def imported(folder, *shades, flags=()):
    """Import the same motion once for each shade of its camera. None stands for no camera."""
    folder.mkdir(exist_ok=True)
    steps = np.linspace(-1, 1, 12).reshape(6, 2)
    for number, shade in enumerate(shades):
        camera = {} if shade is None else {"image": np.full((6, 48, 48, 3), shade, np.uint8)}
        np.savez(folder / f"episode_{number}.npz", state=steps, action=-steps, **camera)
    return command("import_demos", folder, f"--task={TASK}", *flags)


def test_one_motion_in_several_scenes_is_several_episodes(tmp_path):
    assert "Imported 3 episodes" in imported(tmp_path / "first", 50, 120, 200, 50)
    assert "Imported 1 episode " in imported(tmp_path / "second", 200, 51, 250)
    shades = [store.read_episode(row).videos["image"][0].max() for row in Episode.objects.all()]
    assert shades == [50, 120, 200, 250]


def test_an_episode_that_was_stored_with_no_camera_gets_it(tmp_path, stored_files):  # noqa: F811
    imported(tmp_path / "numbers", None)
    Episode.objects.update(is_excluded=True)
    assert "would get them" in imported(tmp_path / "whole", 90, flags=["--dry-run"])
    assert not store.read_episode(Episode.objects.get()).videos

    assert "1 lacked some of the file’s cameras" in imported(tmp_path / "whole", 90)
    row = Episode.objects.get()
    assert (row.cameras, row.is_excluded) == (["image"], True)
    assert store.read_episode(row).videos["image"][0].max() == 90
    assert "image" in [part.name for part in catalog.known_task(TASK).parts]
    assert len([path for path in stored_files() if "episodes" in path.parts]) == 1
