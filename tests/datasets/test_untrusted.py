"""A file reaches nothing beyond itself, and declares no size that would be believed."""

import stat
import zipfile
from dataclasses import replace

import h5py
import pytest

from robots.datasets import fitting, opening
from robots.datasets.extras import Curated
from robots.datasets.hdf5_writer import write_robomimic
from robots.datasets.reading import open_dataset
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.datasets.files import read_all, robomimic_file
from thrifty.errors import BadDataError


@pytest.mark.parametrize("place", ["demo_1", "demo_1/actions", "demo_1/obs", "demo_1/obs/hand"])
@pytest.mark.parametrize("is_indirect", [False, True])
def test_hdf5_links_are_not_followed(tmp_path, place, is_indirect):
    other = h5py.ExternalLink(str(robomimic_file(tmp_path / "other")), f"data/{place}")

    def link(data):
        del data[place]
        data.file["elsewhere"] = other
        data[place] = h5py.SoftLink("/elsewhere") if is_indirect else other

    with pytest.raises(BadDataError, match=r"demo_1.* is a link"):
        read_all(robomimic_file(tmp_path / "f", edit=link))


@pytest.mark.parametrize("kind", ["external", "virtual"])
def test_hdf5_data_in_other_files_is_not_read(tmp_path, kind):
    other = str(robomimic_file(tmp_path / "other"))

    def borrow(data):
        del data["demo_1/actions"]
        if kind == "external":
            data.create_dataset("demo_1/actions", (3, 2), "u1", external=[(other, 0, 6)])
        else:
            layout = h5py.VirtualLayout((3, 2), "f8")
            layout[:] = h5py.VirtualSource(other, "data/demo_1/actions", (3, 2))
            data.create_virtual_dataset("demo_1/actions", layout)

    with pytest.raises(BadDataError, match="demo_1: actions keeps its data in another file"):
        read_all(robomimic_file(tmp_path / "f", edit=borrow))


def test_a_small_file_that_declares_terabytes_is_refused_unread(tmp_path):
    def inflate(data):
        data.create_dataset("demo_2/actions", (10**12, 2), "f8", chunks=(8, 2))

    with pytest.raises(BadDataError, match=r"demo_2: actions takes .* over the limit of 256 MB"):
        read_all(robomimic_file(tmp_path / "f", edit=inflate))


@pytest.mark.parametrize("name", ["../out.hdf5", "a/../../out.hdf5", "..\\out.hdf5", "{}/out.hdf5"])
def test_archive_paths_stay_inside(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "f", "w") as archive:
        archive.writestr(name.format(tmp_path), b"data")
    with (
        pytest.raises(BadDataError, match="outside the archive"),
        open_dataset(tmp_path / "f", scratch=tmp_path),
    ):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["f"]


def test_links_in_an_archive_are_refused(tmp_path):
    link = zipfile.ZipInfo("demo.hdf5")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(tmp_path / "f", "w") as archive:
        archive.writestr(link, str(robomimic_file(tmp_path / "other")))
    with pytest.raises(BadDataError, match="is a link"):
        read_all(tmp_path / "f")


def test_sizes_are_refused_before_anything_is_unpacked(tmp_path, monkeypatch):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(65 * 2**30)
    with pytest.raises(BadDataError, match="over the limit of 64 GB"):
        read_all(tmp_path / "sparse")
    (tmp_path / "sparse").unlink()
    monkeypatch.setattr(opening, "MAX_FILE_BYTES", 2**16)
    with zipfile.ZipFile(tmp_path / "f", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("demo.hdf5", bytes(2**20))
    with pytest.raises(BadDataError, match="unpacked, it is over the limit"):
        read_all(tmp_path / "f")


def test_a_file_cannot_name_a_module_to_import(tmp_path):
    task = replace(PEG_INSERTION, name="gymnasium:this:Env-v0")
    write_robomimic(tmp_path / "f", task, [Curated(examples.episode())])
    with pytest.raises(BadDataError, match="names no task"), open_dataset(tmp_path / "f") as data:
        fitting.task_named_by(data.first)
