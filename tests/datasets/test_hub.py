"""The hub's own client downloads a dataset from a stand-in for the hub, on loopback."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from huggingface_hub import constants

from robots.datasets import hub
from tests.datasets.files import read_whole
from tests.datasets.lerobot_files import LENGTHS, WRIST, dataset
from thrifty.errors import BadDataError

COMMIT = "c" * 40
API, FILES = "/api/datasets/lab/towels", f"/datasets/lab/towels/resolve/{COMMIT}/"


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        path, files = unquote(urlsplit(self.path).path), self.server.files
        status, headers, body = 200, {"X-Repo-Commit": COMMIT}, b""
        if path in (API, f"{API}/revision/v2.1"):
            body = json.dumps({"id": "lab/towels", "sha": COMMIT}).encode()
        elif path == f"{API}/tree/{COMMIT}":
            sizes = {name: len(data) for name, data in files.items()} | self.server.claims
            tree = [{"type": "file", "path": n, "size": s, "oid": "0"} for n, s in sizes.items()]
            body = json.dumps([{"type": "directory", "path": "meta", "oid": "0"}, *tree]).encode()
        elif path.removeprefix(FILES) in files:
            self.server.downloads.append(path)
            body = files[path.removeprefix(FILES)]
            headers["ETag"] = f'"{hashlib.sha256(body).hexdigest()}"'
        else:
            status = 404
            headers["X-Error-Code"] = "RevisionNotFound" if API in path else "RepoNotFound"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    folder = dataset(tmp_path / "published", cameras={WRIST: (64, 64)})
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        paths = filter(lambda path: path.is_file(), folder.rglob("*"))
        server.files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        server.claims, server.downloads = {}, []
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        assert template.startswith(address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("name", ["lab/towels", "hf://datasets/lab/towels@v2.1"])
def test_a_dataset_is_downloaded_by_name(stand_in, tmp_path, name):
    _, episodes, _ = read_whole(hub.fetch(name, tmp_path / "scratch"))
    assert [len(episode.videos["wrist"]) for episode in episodes] == list(LENGTHS)


@pytest.mark.parametrize(
    ("name", "claims", "cause"),
    [
        ("lab/towels", {"videos/long.mp4": 65 * 2**30}, "over the limit of 64 GB"),
        ("lab/towels", {"../outside": 1}, "outside the dataset"),
        ("lab/towels@v9", {}, "no revision v9"),
        ("lab/sheets", {}, "no such dataset.*HF_TOKEN"),
    ],
)
def test_a_refusal_comes_before_any_download(stand_in, tmp_path, name, claims, cause):
    stand_in.claims = claims
    with pytest.raises(BadDataError, match=cause):
        hub.fetch(name, tmp_path / "scratch")
    assert not stand_in.downloads


def test_offline_it_says_that_the_hub_did_not_answer(stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(BadDataError, match="did not deliver it"):
        hub.fetch("lab/towels", tmp_path / "scratch")


def test_a_path_is_not_taken_for_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab/towels").mkdir(parents=True)
    names = ["lab/sheets", "lab/sheets@v2.1", "https://huggingface.co/datasets/lab/towels"]
    paths = ["lab/towels", "data/demo.hdf5", "./a/b", "/a/b", "a/b/c", "../b", "towels"]
    assert list(filter(hub.is_hub_name, names + paths)) == names
