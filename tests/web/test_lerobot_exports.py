"""LeRobot in and out through the database: by command, and as the API's transfers."""

import zipfile

import numpy as np
import pytest

from tests.datasets import lerobot_files as files
from tests.web.test_datasets import command, do_transfers
from thriftyweb.launcher import installation
from thriftyweb.training.models import Episode

pytestmark = pytest.mark.django_db(transaction=True)
TASK = "dataset:towels"


@pytest.fixture
def given(tmp_path, monkeypatch):
    def add(number, columns, features):
        columns["intervention"] = np.isin(columns["frame_index"], (2, 5))

    monkeypatch.setattr(installation, "prepare", lambda: None)
    command("import_demos", folder := files.dataset(tmp_path / "in", edit=add), f"--task={TASK}")
    return folder


def test_the_command_gives_both_cameras_back_and_no_excluded_correction(given, tmp_path):
    Episode.objects.filter(steps=files.LENGTHS[0]).update(excluded_interventions=[0])
    report = command(
        "export_dataset", out := tmp_path / "out", f"--task={TASK}", "--format=lerobot"
    )
    assert "1 of 2 episodes are excluded" in report
    assert np.flatnonzero(files.table_of(out)["intervention"]).tolist() == [5, 11, 14]
    for key in files.SIZES:
        np.testing.assert_array_equal(files.pixels_of(out, key), files.pixels_of(given, key))
    command("import_demos", out, f"--task={TASK}")
    assert Episode.objects.count() == 2


def test_the_api_exports_v2_1(given, tmp_path, api_of, supervisor):
    api = api_of(supervisor)
    started = api.post(
        "/api/v1/exports", {"task": TASK, "format": "lerobot-v2.1"}, "application/json"
    ).json()
    do_transfers()
    download = api.get(f"/api/v1/transfers/{started['id']}/file")
    (tmp_path / "out.zip").write_bytes(b"".join(download))
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        archive.extractall(tmp_path / "out")
    [out] = (tmp_path / "out").iterdir()
    assert files.info_of(out)["codebase_version"] == "v2.1"
    assert files.table_of(out).to_pydict() == files.table_of(given).to_pydict()
