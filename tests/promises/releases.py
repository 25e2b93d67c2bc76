"""Data folders that releases wrote, which never change. `make fixture` writes this release's."""

import contextlib
import hashlib
import json
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

from benchmarks.services import Service, free_port, listens
from benchmarks.stack import THRIFTYWEB, Stack, own_environment
from robots import protocol
from robots.agent.server import Server
from robots.study.messages import Proceed
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode_file import load_episode
from thrifty.policy import load_policy

RELEASES = sorted(Path(__file__).parent.glob("release-*"))
LISTS = (
    "robots",
    "episodes",
    "policies",
    "experiments",
    "studies",
    "schedules",
    "changes",
    "transfers",
    "gateways",
)


def contents(api):
    """All that is stored, as this release's API and readers give it."""

    def get(route):
        return api.get(route).raise_for_status()

    found = {name: get(f"{name}?limit=1000").json()["items"] for name in LISTS}
    for row in found["episodes"]:
        episode = load_episode(get(f"episodes/{row['id']}/steps").content)
        arrays = episode.observations, episode.actions, episode.actors, episode.reasons
        row["digest"] = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
    for row in found["policies"]:
        weights = get(f"policies/{row['task']}/{row['version']}/weights").content
        assessment = load_policy(weights, PEG_INSERTION.features).assess(episode.observations[0])
        row["action"] = [*assessment.action.tolist(), assessment.risk]
    for row in found["transfers"]:
        row["digest"] = hashlib.sha256(get(f"transfers/{row['id']}/file").content).hexdigest()
    for row in found["studies"]:
        row["results"] = get(f"studies/{row['id']}/results.csv").text
    return found


def assert_holds(found, expected, place="contents"):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{place}.{name}")
    elif isinstance(expected, list):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{place}.{number}")
    else:
        assert found == (
            pytest.approx(expected, abs=1e-4) if type(expected) is float else expected
        ), place


def write_release(out):
    arguments = "--robots", "1", "--supervisor", "scripted", "--rate", "20"
    with (
        tempfile.TemporaryDirectory() as home,
        Stack(Path(home), *arguments, environment={"THRIFTY_PRESET": "tiny"}) as stack,
    ):

        def journal_bytes():
            return sum(path.stat().st_size for path in stack.home.glob("journals/*/*.open"))

        def send(method, route, **body):
            return stack.api.request(method, route, json=body).raise_for_status().json()

        send("PATCH", "robots/sim-1", alpha=0.2)
        stack.wait_for("an episode", lambda: stack.items("episodes", robot="sim-1"))
        stack.wait_for("a second version", lambda: stack.items("policies")[1:])
        send("PATCH", "robots/sim-1", alpha=1)
        stack.wait_for("a new episode", lambda: 2000 < journal_bytes() < 20_000)
        send("PATCH", "fleet", is_paused=True)
        send("POST", "robots", name="dvrk", task="dvrk_cable_routing")
        send("PUT", "gateways/dvrk/profile", arm="PSM2")
        send("PUT", "schedules/nights", time_zone="Europe/Zurich", periods=[])
        send("POST", "experiments", preset="tiny", steps=20)
        send("POST", "exports", task="peg_insertion", format="robomimic", robot="sim-1")
        send(
            "POST",
            "studies",
            name="Étude",
            consent_text="Yes?",
            preset="tiny",
            conditions=["hg"],
            ticks=3,
            tick_s=0.05,
        )
        for name in ("experiments", "studies", "transfers"):
            stack.wait_for(name, lambda name=name: stack.items(name)[0]["state"] == "done")
        enrol(send("POST", "studies/1/links", count=1)["links"][0], stack)
        stack.command("backup", str(out))
    for unwanted in ("secret_key", "experiments/1/curve.html"):  # The plot holds all of plotly.
        (out / unwanted).unlink()
    with (
        tempfile.TemporaryDirectory() as copy,
        served(out, Path(copy)) as url,
        Server(url, stack.server.token).api() as api,
    ):
        expected = {"token": stack.server.token, "contents": contents(api)}
    (out / "expected.json").write_text(json.dumps(expected, indent=1))


def enrol(link, stack):
    """A scripted participant, who consents and goes no further."""
    with stack.server.socket("/ws" + link.removeprefix(stack.url)) as socket:
        socket.send(protocol.encode(Proceed(position=0)))
        while json.loads(socket.recv(60)).get("stage") != "cards":
            pass


@contextlib.contextmanager
def served(release, home):
    """Yield the address of a web process on a copy of the folder."""
    shutil.copytree(release, home, dirs_exist_ok=True)
    port = free_port()
    command, environment = [*THRIFTYWEB, "web", "--port", str(port)], own_environment(home)
    web = Service(command, home / "web.log", lambda: listens(port), env=environment)
    try:
        web.wait_until_ready()
        yield f"http://127.0.0.1:{port}"
    finally:
        web.stop()


if __name__ == "__main__":
    write_release(Path(__file__).with_name(f"release-{version('thriftyweb')}").resolve())
