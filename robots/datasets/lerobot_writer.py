"""Writes a LeRobot dataset, in the layout of v3 or of v2.1."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from robots.datasets._lerobot.layouts import DATA_FILE_MB as DATA_FILE_MB
from robots.datasets._lerobot.layouts import DATA_PATH as DATA_PATH
from robots.datasets._lerobot.layouts import EPISODES_IN_A_FILE as EPISODES_IN_A_FILE
from robots.datasets._lerobot.layouts import EPISODES_PATH as EPISODES_PATH
from robots.datasets._lerobot.layouts import V2Writer, V3Writer
from robots.datasets._lerobot.meta import VIDEO_KEY as VIDEO_KEY
from robots.datasets._lerobot.plan import Plan
from robots.datasets._lerobot.training import Lessons, TrainingPlan
from robots.datasets._lerobot.writer import CHUNK_FILES as CHUNK_FILES
from robots.datasets._lerobot.writer import DrawReplay
from robots.datasets.extras import Curated
from robots.tasks.spec import Task


def write_lerobot(
    folder: Path,
    task: Task,
    episodes: Iterable[Curated],
    film: DrawReplay | None,
    version: Literal["v3.0", "v2.1"] = "v3.0",
) -> list[str]:
    """Write episodes as a LeRobot dataset, and return remarks on anything that had to change.

    If no episode has a recorded camera, `film(episode)` is called to draw a video of each.
    `episodes` is read twice, so an iterator is held in memory, and any other iterable is not.
    """
    episodes = list(episodes) if isinstance(episodes, Iterator) else episodes
    return _write(folder, task, Plan(task, episodes), episodes, film, version)


def _write_for_training(
    folder: Path, task: Task, episodes: Iterable[Curated], version: Literal["v3.0", "v2.1"] = "v3.0"
) -> list[str]:
    """Write only the steps that a policy should imitate, and return the whole report.

    No video is drawn, since a policy would learn to need a camera that the robot does not have.
    """
    lessons = Lessons(task, list(episodes) if isinstance(episodes, Iterator) else episodes)
    remarks = _write(folder, task, TrainingPlan(task, lessons), lessons, None, version)
    return [*lessons.report(), *remarks]


def _write(
    folder: Path,
    task: Task,
    plan: Plan,
    episodes: Iterable[Curated],
    draw: DrawReplay | None,
    version: Literal["v3.0", "v2.1"],
) -> list[str]:
    layout = V2Writer if version == "v2.1" else V3Writer
    writer = layout(folder, task, plan, None if plan.has_cameras else draw)
    try:
        for curated in episodes:
            writer.add(curated)
    finally:
        writer.close_data_file()
    writer.finish()
    return list(plan.remarks())
