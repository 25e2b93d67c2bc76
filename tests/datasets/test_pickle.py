import os
import pickle

import numpy as np
import pytest

from robots.datasets.reading import read_demonstrations
from robots.tasks.peg_insertion import PEG_INSERTION
from tests.examples import demo_file, demo_tables
from thrifty.errors import BadDataError


def read(path):
    return read_demonstrations(path, PEG_INSERTION)


def test_the_authors_demonstrations(human_demos_path):
    lengths = [len(episode) for episode in read(human_demos_path)]
    assert (len(lengths), sum(lengths)) == (30, 2687)
    assert lengths[6:9] == [99, 76, 98]  # The boundary that the gripper alone gets wrong.


@pytest.mark.parametrize("pickle_protocol", range(2, 6))
@pytest.mark.parametrize(
    "as_saved",
    [np.array, np.float32, np.asfortranarray, list, np.ndarray.tolist, lambda a: a.astype(">f8")],
)
def test_files_as_people_save_them(tmp_path, pickle_protocol, as_saved):
    tables = demo_tables(lengths=(4, 3))
    content = {name: as_saved(table) for name, table in tables.items()}
    first, second = read(demo_file(tmp_path, content, pickle_protocol))
    np.testing.assert_allclose(first.observations, tables["obs"][:4], atol=1e-6)
    np.testing.assert_allclose(second.actions, tables["act"][4:, [0, 1, 2, 5, 6]], atol=1e-6)


def test_code_in_the_file_does_not_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(BadDataError, match=r"mkdir.*only numpy arrays"):
        read(demo_file(tmp_path, {"obs": MakesAFolder()}))
    assert not (tmp_path / "ran").exists()


def changed(name, index, value):
    tables = demo_tables()
    tables[name][index] = value
    return pickle.dumps(tables)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"x,y\n1,2\n", "not an HDF5 file, zip archive or pickle"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (pickle.dumps(demo_tables())[:-200], "cut short"),
        (pickle.dumps([1, 2]), "expected a dict"),
        (pickle.dumps({"obs": np.zeros((3, 51))}), "'act'"),
        (pickle.dumps({"obs": np.array([[{}]])}), "not of numbers"),
        (pickle.dumps({"obs": np.zeros((3, 51)), "act": np.zeros((2, 7))}), "3 observations but 2"),
        (
            pickle.dumps({"obs": np.zeros((3, 67)), "act": np.zeros((3, 7))}),
            r"\(67,\).* has \(51,\)",
        ),
        (changed("obs", (5, 20), np.nan), "episode 2: step 1 has NaN"),
        (changed("act", (0, 0), 3), "episode 1: step 0 .* outside"),
        (changed("act", (0, 3), 1), "rotate about x or y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_names_its_cause(tmp_path, data, cause):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(BadDataError, match=cause):
        read(tmp_path / "file")
