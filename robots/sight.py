"""Chooses what a policy sees, and turns observations and episodes into what its networks take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.encoders.embedding import load_embedder
from robots.encoders.weights import NoWeightsError as NoWeightsError
from robots.encoders.weights import find_weights as find_weights
from robots.pictures import as_policy_image
from robots.tasks.matching import number_order
from robots.tasks.spec import Task
from thrifty.arrays import Floats, Image, Ints, Observations
from thrifty.config import EMBEDDING_PRESETS, Config, get_preset
from thrifty.episode import Episode
from thrifty.errors import BadDataError, ThriftyError
from thrifty.parts import Part, Readings, join_row, number_parts, picture_parts
from thrifty.video import Video
from thrifty.view import ENCODERS, SMALL, View
from thrifty.vision import IMAGE_SHAPE

DEFAULT_ENCODER = SMALL  # It did best in the comparison of docs/cameras.md.


def choose_view(task: Task, names: Sequence[str] = (), encoder: str | None = None) -> View | None:
    """Choose the parts that a policy sees. With no `names`, it sees all but depth.

    Returns None if the choice is the task's plain observation, which needs no `Sight`.
    """
    choices = [part.name for part in task.parts]
    if unknown := [name for name in names if name not in choices]:
        raise ThriftyError(
            f"{task.name} observes no {unknown[0]!r:.110}. Choose from: {', '.join(choices)}."
        )
    if encoder and encoder not in ENCODERS:
        raise ThriftyError(f"Unknown encoder {encoder!r:.50}. Choose from: {', '.join(ENCODERS)}.")
    names = names or [part.name for part in task.parts if part.kind != "depth"] or choices
    parts = tuple(part for part in task.parts if part.name in names)
    view = View(
        parts=parts, encoder=(encoder or DEFAULT_ENCODER) if picture_parts(parts) else SMALL
    )
    plain = [task.image_name] if task.sees_images else [p.name for p in number_parts(task.parts)]
    return None if view.encoder == SMALL and [part.name for part in parts] == plain else view


def usable_view(view: View) -> tuple[View, str]:
    """Return the view and "", or the small network's view and the reason if weights are missing."""
    try:
        if view.pretrained:
            load_embedder(view.encoder, find_weights(view.encoder))
    except NoWeightsError as error:
        return replace(view, encoder=SMALL), f"{error} Until then, the small network is used."
    return view, ""


def preset_for(name: str, task: Task, view: View | None) -> Config:
    """Return the preset of this name that suits the networks for a view of the task."""
    config = get_preset(name, bool(view.images) if view else task.sees_images)
    return EMBEDDING_PRESETS[name] if view and view.pretrained else config


class Sight:
    """Turns a robot's observations into the inputs that a policy with this `view` takes.

    `parts` describes what the robot observes. Threads may share one `Sight`. Raises `BadDataError`
    if the robot lacks a part of the view, and `NoWeightsError` if the encoder's `weights`, which
    default to those of `find_weights`, are missing or wrong.
    """

    def __init__(self, view: View, parts: Sequence[Part], weights: Path | None = None) -> None:
        self.view = view
        self.fingerprint = view.fingerprint
        self._parts = tuple(parts)
        self._order = _number_order(view, parts, "The robot")
        self._encode: Callable[[Image], NDArray[Any]] = as_policy_image
        if view.pretrained:
            self._encode = load_embedder(view.encoder, weights or find_weights(view.encoder))

    @property
    def step_bytes(self) -> int:
        """Return the memory that the networks' inputs take for one step."""
        view = self.view
        cameras = [np.zeros((1, *IMAGE_SHAPE), np.uint8)] * view.images
        return view.pack(cameras, np.zeros((1, view.size - view.images * view.camera_size))).nbytes

    def see(self, readings: Readings) -> Observations:
        """Return what the networks take for one observation."""
        cameras = [self._embed([readings[c.name]], c.kind == "depth") for c in self.view.cameras]
        numbers = join_row(self._parts, readings)[None, self._order]
        return np.asarray(self.view.pack(cameras, numbers)[0])

    def embed(self, video: Video) -> NDArray[Any]:
        """Return a video's embeddings (N, E), or for the small network its 64 × 64 pictures."""
        return self._embed(video, is_depth=len(video.coding.shape) == 2)  # As `Part` defines it.

    def episode(
        self, episode: Episode, embed: Callable[[str, Video], NDArray[Any]] | None = None
    ) -> Episode:
        """Return a copy of the episode whose observations are the networks' inputs.

        `embed(name, video)` may supply a camera's embeddings from a cache, in place of
        `Sight.embed`. It is called only for pretrained encoders.
        """
        order = _number_order(self.view, episode.parts, "The episode")
        videos = {part.name: episode.videos[part.name] for part in self.view.cameras}
        cameras = [
            embed(name, video) if embed and self.view.pretrained else self.embed(video)
            for name, video in videos.items()
        ]
        numbers, final = episode.observations, episode.final_observation
        if final is not None or not len(order):
            numbers = np.vstack([numbers, numbers[-1] if final is None else final])
        count = min(map(len, [numbers, *cameras]))
        seen = self.view.pack([camera[:count] for camera in cameras], numbers[:count, order])
        return replace(
            episode,
            observations=seen[: len(episode)],
            final_observation=seen[-1] if count > len(episode) else None,
            states=episode.measurements,
            parts=(),
            videos={},
            origin=None,
        )

    def _embed(self, pictures: Iterable[NDArray[Any]], is_depth: bool) -> NDArray[Any]:
        # Kept in a list, the small results would pin the freed memory of every large picture.
        encoded = (self._encode(_coloured(each) if is_depth else each) for each in pictures)
        first = next(encoded)
        return np.fromiter(chain([first], encoded), np.dtype((first.dtype, first.shape)))


def _number_order(view: View, parts: Sequence[Part], owner: str) -> Ints:
    """Return the indices of the view's numbers in a row of `parts`, and check its cameras."""
    kinds = {part.name: part.kind for part in parts}
    for camera in view.cameras:
        if kinds.get(camera.name) != camera.kind:
            raise BadDataError(f"{owner} has no {camera.kind} camera named {camera.name}.")
    try:
        return number_order(view.parts, parts)
    except BadDataError as error:
        raise BadDataError(f"{owner} {error}") from error


def _coloured(depth: Floats) -> Image:
    """Return depth as a colour picture, in a way that works whatever its unit is.

    Red is the distance beside the picture's median. Green and blue go once round a circle each
    time that the distance doubles, which keeps its absolute size. Missing readings are black.
    """
    is_known = np.isfinite(depth) & (depth > 0)
    octaves = np.log2(np.where(is_known, depth, 1), dtype=np.float32)
    middle = np.median(octaves[is_known]) if is_known.any() else 0
    angles = 2 * np.pi * octaves
    colours = np.dstack([np.tanh(octaves - middle), np.sin(angles), np.cos(angles)])
    return np.asarray((128 + 127 * colours) * is_known[..., None], np.uint8)
