"""An episode at a glance: its thumbnail, a few of its frames, and traces of its numbers.

These cost about the same however long the episode is, so a review can load several in advance.
"""

from dataclasses import dataclass

import numpy as np
import PIL.Image
import PIL.ImageDraw

from robots.pictures import to_jpeg
from thrifty.arrays import Floats
from thrifty.episode_file import read_outline
from thrifty.errors import ThriftyError
from thrifty.parts import number_parts
from thriftyweb.training import store
from thriftyweb.training.episodes import contents, decoding, replay_frames, timeline
from thriftyweb.training.episodes.replay_frames import Extent
from thriftyweb.training.models import Episode

EVEN_FRAMES = 24
SHOWN_INTERVENTIONS = 8  # A preview also has the first step of this many.
LISTED_INTERVENTIONS = 500
KEY_FRAME_STEPS = 30  # A recorded video is quickest to decode at multiples of this.
FEWEST_KEY_FRAMES = 8  # A shorter video is decoded whole.
PREVIEW_PX, THUMBNAIL_PX = 480, 160  # The longer side, at most.
TRACE_POINTS, TRACE_COLUMNS = 200, 16
MAX_TRACED_BYTES = 32 * 2**20  # A larger observation is not read.
_TRACE_COLOURS = ("#6cb6ff", "#4ade9b", "#ffbe4d", "#ff8585", "#d2a8ff", "#e8edf4")


@dataclass(frozen=True, kw_only=True)
class Trace:
    name: str
    values: list[float]  # At up to 200 evenly spaced steps, from the first to the last.


@dataclass(frozen=True, kw_only=True)
class Overview:
    """What the review page shows of an episode, apart from its pictures."""

    sentence: str
    rate_hz: float
    cameras: list[contents.ReplayCamera]
    preview_steps: list[int]  # The step that each picture of the preview shows.
    interventions: list[timeline.Intervention]  # The first 500.
    actions: list[Trace]  # Of the first 16 columns, in [-1, 1].
    observations: list[Trace]  # Likewise, in their own units. Only if there are no cameras.


def overview(row: Episode) -> Overview:
    found, task = contents.of(row), contents.task_of(row)
    layout, read = store.layout_of(row), store.reader_of(row)
    observations = []
    if not found.cameras and layout.entries["observations"].size <= MAX_TRACED_BYTES:
        names = [
            part.names[column] if part.names else f"{part.name} {column + 1}"
            for part in number_parts(found.parts)
            for column in range(min(part.size, TRACE_COLUMNS))
        ]
        observations = _traces(layout.array(read, "observations"), names)
    action_names = task.action_names or [f"action {n + 1}" for n in range(task.action_size)]
    listed = range(min(row.interventions, LISTED_INTERVENTIONS))
    return Overview(
        sentence=found.sentence,
        rate_hz=found.rate_hz,
        cameras=found.cameras,
        preview_steps=steps_of(row, Extent.PREVIEW),
        interventions=timeline.interventions(row, listed),
        actions=_traces(layout.array(read, "actions"), list(action_names)),
        observations=observations,
    )


def steps_of(row: Episode, extent: str) -> list[int]:
    """Return the steps that the episode's thumbnail or preview shows, in rising order."""
    if extent == Extent.THUMBNAIL:
        return [row.steps - 1]
    steps = _spread(row.steps, EVEN_FRAMES)
    if row.cameras and row.steps >= FEWEST_KEY_FRAMES * KEY_FRAME_STEPS:
        steps = [step - step % KEY_FRAME_STEPS for step in steps]
    if row.interventions:
        bounds = read_outline(store.reader_of(row)).intervention_bounds
        steps += bounds[:SHOWN_INTERVENTIONS, 0].tolist()
    return sorted({*steps, row.steps - 1})


def frames(row: Episode, camera: str | None, extent: Extent = Extent.PREVIEW) -> bytes | None:
    """Return a camera's JPEGs, each after its length, or None if they are not ready yet."""
    found, steps = contents.of(row), steps_of(row, extent)
    chosen = found.find_camera(camera)
    if not chosen.is_recorded:
        return replay_frames.excerpt(row, found.cameras.index(chosen), 0, len(steps), extent)
    largest_px = THUMBNAIL_PX if extent == Extent.THUMBNAIL else PREVIEW_PX
    return decoding.frames(row, found.part_of(chosen), steps, largest_px)


def thumbnail(row: Episode) -> bytes | None:
    """Return a JPEG of the last step, or None if it is not ready yet.

    An episode that has no pictures, or whose pictures cannot be had, gets a plot of its actions.
    """
    try:
        found = frames(row, None, Extent.THUMBNAIL)
    except ThriftyError:
        return _plot(store.layout_of(row).array(store.reader_of(row), "actions"))
    return found and found[4:]


def _spread(steps: int, count: int) -> list[int]:
    return [round(step) for step in np.linspace(0, steps - 1, min(steps, count))]


def _traces(table: Floats, names: list[str]) -> list[Trace]:
    columns = table[_spread(len(table), TRACE_POINTS), :TRACE_COLUMNS].T
    return [
        Trace(name=name, values=[float(f"{value:.4g}") for value in values.tolist()])
        for name, values in zip(names, columns, strict=False)
    ]


def _plot(actions: Floats) -> bytes:
    width, height = THUMBNAIL_PX, THUMBNAIL_PX * 3 // 4
    image = PIL.Image.new("RGB", (width, height), "#0a0d12")
    rows = actions[_spread(len(actions), width), :TRACE_COLUMNS]
    xs = np.linspace(0, width - 1, len(rows))
    for number, column in enumerate(rows.T):
        points = list(zip(xs, height * (0.5 - 0.45 * column), strict=True))
        PIL.ImageDraw.Draw(image).line(points, _TRACE_COLOURS[number % len(_TRACE_COLOURS)], 2)
    return to_jpeg(np.array(image))
