"""Reads exports with the real LeRobot of their version, and with robomimic: `make readers`.

Given exports, it compares what the real reader sees in each with what ThriftyWeb's reader sees.
Given none, it exports datasets that each LeRobot wrote, a built-in task and a robot with two
cameras and depth, in every format, and compares what the real readers see with what went in.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import django
import h5py
import numpy as np
from django.core.management import call_command

from robots.datasets import video
from robots.datasets.lerobot_reader import LerobotSource
from robots.datasets.source import LazyVideo
from robots.headless import HeadlessRunner
from robots.tasks import PEG_INSERTION
from robots.tasks.key_map import numbered_axes
from robots.tasks.matching import in_parts
from robots.tasks.spec import ActionRange, Task
from thrifty.codecs import Coding
from thrifty.episode import Actor, Episode, Kind, Reason
from thrifty.parts import Part
from thrifty.video import Video

Seen = Mapping[str, Any]  # For each key, a row for each step that was read.
FORMATS = {"lerobot": "", "lerobot-v2.1": "", "robomimic": ".hdf5"}
JOINTS = ("pan.pos", "lift.pos", "grip.pos")


class Readers:
    """The environments of LeRobot v3 with robomimic, and of LeRobot v2.1."""

    def __init__(self, v3: Path, v2: Path, scratch: Path) -> None:
        self.v3, self.v2, self.scratch = v3, v2, scratch

    def run(self, environment: Path, *arguments: object) -> None:
        script = Path(__file__).with_name("real_readers.py")
        settings = {"HF_HUB_OFFLINE": "1", "HF_HOME": str(self.scratch / "hub"), "PYTHONPATH": ""}
        command = [str(each) for each in (environment / "bin/python", script, *arguments)]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{done.stderr[-4000:]}\n{' '.join(command)} failed.")

    def read(self, path: Path) -> Seen:
        info = path / "meta/info.json"
        is_v2 = path.is_dir() and json.loads(info.read_text())["codebase_version"] < "v3"
        self.run(self.v2 if is_v2 else self.v3, "read", path, out := self.scratch / "seen.npz")
        with np.load(out) as seen:
            return dict(seen)


def compare(label: str, seen: Seen, expected: Seen, grey_levels: int = 0) -> None:
    """Stop unless the reader saw all that is expected. It gives floats in single precision."""
    for key, wanted in expected.items():
        if key not in seen:
            sys.exit(f"{label}: the reader sees no {key}, but only {', '.join(seen)}.")
        found, wanted = np.squeeze(seen[key]), np.squeeze(wanted)
        message = f"{label}: {key}"
        if wanted.dtype.kind == "U":
            np.testing.assert_array_equal(found, wanted, message)
        else:
            slack = grey_levels if wanted.dtype == np.uint8 else 0
            np.testing.assert_equal(found.shape, wanted.shape, message)
            np.testing.assert_allclose(found * 1.0, wanted * 1.0, 1e-6, slack, err_msg=message)
    named = (f"{key} {np.shape(seen[key])[1:] or ''}".strip() for key in expected)
    print(f"{label}: {len(seen['index'])} steps agree in {', '.join(named)}.", flush=True)


def rows_of(arrays: Sequence[Any], rows: Any) -> Any:
    """Return these rows of the episodes' arrays or videos, counted through all of them."""
    found, start = [], 0
    for array in arrays:
        own = rows[(rows >= start) & (rows < start + array.shape[0])] - start
        start += array.shape[0]
        if len(own):
            values = array.open() if isinstance(array, LazyVideo) else array
            is_video = isinstance(values, Video)
            found.extend(values.take(own) if is_video else (values[row] for row in own.tolist()))
    return np.array(found)


def check_export(readers: Readers, path: Path) -> None:
    """Compare a real reader with the files themselves, as ThriftyWeb reads them."""
    label = str(path)
    if path.suffix == ".zip":
        shutil.unpack_archive(path, unpacked := readers.scratch / f"unpacked-{path.stem}")
        path = next(unpacked.rglob("meta/info.json")).parents[1]
    seen = readers.read(path)
    if path.is_file():
        with h5py.File(path) as file:
            demos = [file[f"data/demo_{n}"] for n in range(len(file["data"]))]
            keys = seen.keys() - {"index"}
            expected = {key: rows_of([d[key] for d in demos], seen["index"]) for key in keys}
    else:
        with TemporaryDirectory() as bare:
            # Without what our exports add, every feature is listed as the files have it.
            for each in ("data", "videos", *(f"meta/{p.name}" for p in path.glob("meta/*"))):
                if each != "meta/thriftyweb":
                    Path(bare, each).parent.mkdir(exist_ok=True)
                    Path(bare, each).symlink_to(path.absolute() / each)
            source = LerobotSource(Path(bare))
            entries = list(source.entries())
            keys = source.attributes["info"]["features"].keys()
            keys -= set(entries[0].attributes["packed"])
            # A camera that an episode lacks is black in the files, and is not listed.
            keys = [key for key in keys if all(key in entry.arrays for entry in entries)]
            expected = {k: rows_of([e.arrays[k] for e in entries], seen["index"]) for k in keys}
            source.close()
    compare(label, seen, dict(sorted(expected.items())), grey_levels=2)


def export(readers: Readers, task: str) -> dict[str, Seen]:
    """Export a task in each format, and return what its real reader sees."""
    seen = {}
    for name, suffix in FORMATS.items():
        out = readers.scratch / f"{task.replace(':', '-')}-{name}{suffix}"
        call_command("export_dataset", out, f"--task={task}", f"--format={name}")
        seen[name] = readers.read(out)
    return seen


def check_recording_by(readers: Readers, environment: Path, own_format: str) -> None:
    readers.run(environment, "record", source := readers.scratch / f"recorded-{own_format}")
    went_in, task = readers.read(source), f"dataset:{own_format.replace('.', '')}"
    call_command("import_demos", source, f"--task={task}")
    seen = export(readers, task)
    for name in "lerobot", "lerobot-v2.1":
        # Two builds of FFmpeg may round the same video's colours differently.
        slack = 0 if name == own_format else 2
        compare(f"Recorded as {own_format}, exported as {name}", seen[name], went_in, slack)
    expected = {
        f"obs/{key.rpartition('.')[2]}": values
        for key, values in went_in.items()
        if key.startswith("observation.")
    }
    expected |= {"actions_native": went_in["action"], "action_modes": went_in["intervention"]}
    compare(f"Recorded as {own_format}, exported as robomimic", seen["robomimic"], expected, 2)


def check_episodes(readers: Readers, task: Task, episodes: list[Episode]) -> None:
    from django.db import transaction

    from thriftyweb.training import models, store
    from thriftyweb.training.tasks import catalog

    with transaction.atomic():
        catalog.record(task)
    store.add_episodes(task, episodes, models.Episode.Source.IMPORT)
    episodes = [in_parts(task, episode) for episode in episodes]
    for name, seen in export(readers, task.name).items():
        columns: dict[str, Any] = {}
        if name == "robomimic":
            columns["actions"] = [episode.actions for episode in episodes]
            columns |= {f"obs/{p.name}": [e.readings[p.name] for e in episodes] for p in task.parts}
        else:
            columns["action"] = [episode.native_actions for episode in episodes]
            columns["observation.state"] = [episode.observations for episode in episodes]
            columns["intervention"] = [episode.supervised for episode in episodes]
            columns["task"] = [np.full(len(e), e.sentence or task.goal) for e in episodes]
            for camera in episodes[0].videos:
                columns[f"observation.images.{camera}"] = [e.readings[camera] for e in episodes]
            if not episodes[0].videos and not seen["observation.images.main"].std() > 10:
                sys.exit(f"{task.name} as {name}: the drawn video shows nothing.")
            if episodes[0].times is not None:
                columns["true_timestamp"] = [episode.times for episode in episodes]
                proposed = (task.actions.to_native(e.proposed_actions) for e in episodes)
                columns["proposed_action"] = list(proposed)
        expected = {key: rows_of(arrays, seen["index"]) for key, arrays in columns.items()}
        compare(f"{task.name} as {name}", seen, expected, grey_levels=2)


def arm_with_cameras(scratch: Path) -> tuple[Task, list[Episode]]:
    """Return a robot as one that has joined is stored, with made-up episodes."""
    parts = (
        Part(name="joints", shape=(3,), dtype="float32", names=JOINTS),
        Part(name="top", kind="colour", shape=(240, 320, 3), dtype="uint8"),
        Part(name="wrist", kind="colour", shape=(96, 128, 3), dtype="uint8"),
        Part(name="depth", kind="depth", shape=(48, 64), dtype="uint16"),
    )
    task = Task(
        name="dataset:arm",
        title="Arm",
        goal="Stack the cups.",
        parts=parts,
        axes=numbered_axes(3),
        horizon=100,
        cameras=PEG_INSERTION.cameras,
        action_range=ActionRange((-90.0,) * 3, (90.0,) * 3),
        action_names=JOINTS,
        rate_hz=29.97,
    )
    rng, episodes = np.random.default_rng(0), []
    for steps in 40, 9:
        videos = {}
        for part in parts[1:]:
            coarse = (steps + 1, part.shape[0] // 16, part.shape[1] // 16, *part.shape[2:])
            blocks = rng.integers(np.iinfo(part.dtype).max, size=coarse).astype(part.dtype)
            videos[part.name] = Video.encode(Coding.of(part), blocks.repeat(16, 1).repeat(16, 2))
        if not episodes:  # An imported H.264 video keeps its codec's header apart from its packets.
            video.write_video(path := scratch / "top.mp4", videos["top"], 30)
            videos["top"] = video.cut(path, video.Stretch(0, np.inf, np.arange(steps) / 30))
        joints, actions = rng.uniform(-1, 1, (2, steps, 3))
        is_driven = np.arange(steps) >= 5
        episodes.append(
            replace(
                Episode.from_demonstration(joints.astype(np.float32), actions),
                kind=Kind.ONLINE,
                actors=np.where(is_driven, Actor.PERSON, Actor.ROBOT).astype(np.int8),
                reasons=np.where(np.arange(steps) == 5, Reason.NOVEL, 0).astype(np.int8),
                parts=parts,
                videos=videos,
                times=np.cumsum(rng.uniform(0.02, 0.5, steps)),
                proposed_actions=rng.uniform(-1, 1, (steps, 3)),
                sentence=f"Stack {steps} cups.",
            )
        )
    return task, episodes


def check_everything(readers: Readers) -> None:
    os.environ["THRIFTY_HOME"] = str(readers.scratch / "home")
    os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"
    for name in "DATABASE_URL", "REDIS_URL", "THRIFTY_STORAGE":  # Not a lab's own server.
        os.environ.pop(name, None)
    django.setup()
    check_recording_by(readers, readers.v3, "lerobot")
    check_recording_by(readers, readers.v2, "lerobot-v2.1")
    check_episodes(readers, *arm_with_cameras(readers.scratch))
    check_episodes(readers, PEG_INSERTION, list(HeadlessRunner(PEG_INSERTION).demonstrations([0])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", nargs="*", type=Path, help="folders, zips or HDF5 files")
    parser.add_argument("--v3", type=Path, required=True, help="with LeRobot v3 and robomimic")
    parser.add_argument("--v2", type=Path, required=True, help="the environment of LeRobot v2.1")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        readers = Readers(options.v3, options.v2, Path(scratch))
        for path in options.exports:
            check_export(readers, path)
        if not options.exports:
            check_everything(readers)
    print("The real readers read every export.")


if __name__ == "__main__":
    main()
