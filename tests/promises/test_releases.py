import json

import pytest

from robots.agent.journal import read_journal
from robots.agent.server import Server
from tests.promises.releases import RELEASES, assert_holds, contents, served


def test_there_is_a_release_to_open():
    assert RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_releases_data_folder_opens_whole(release, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    with served(release, tmp_path) as url, Server(url, expected["token"]).api() as api:
        assert_holds(contents(api), expected["contents"])
    [journal] = release.glob("journals/*/*.open")
    assert len(read_journal(journal)) > 0
