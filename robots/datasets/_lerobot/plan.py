"""Finds the features that a whole export will have, since LeRobot wants each in every episode."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import PIL.Image
import pyarrow as pa
from numpy.typing import NDArray

from robots.datasets._lerobot import meta
from robots.datasets._lerobot.columns import Column, columns_of, imported, numbers, said, signature
from robots.datasets._lerobot.sentences import holds_sentences
from robots.datasets.extras import Curated
from robots.pictures import _resized_depth
from robots.tasks.spec import Task
from thrifty.codecs import Coding
from thrifty.episode import Episode
from thrifty.origin import ACTION
from thrifty.video import Video

_NAMED_COLUMNS = 8


class Plan:
    """Chooses the features of an export, and fits each episode's columns to them.

    If all episodes came from LeRobot datasets with the same columns, they are exported as they
    came. Otherwise the task's description names the action and the observation.
    """

    def __init__(self, task: Task, episodes: Iterable[Curated]) -> None:
        self._task = task
        self.info: dict[str, Any] = {}  # As the imported dataset had it.
        self.modality: dict[str, Any] = {}  # Likewise.
        self.action_keys = ["action"]
        self._as_imported, shared = True, None
        self._tallies: Counter[tuple[str, str]] = Counter()  # For each remark, by what and key.
        models: dict[bool, dict[str, Column]] = {False: {}, True: {}}
        counts: dict[bool, Counter[str]] = {False: Counter(), True: Counter()}
        places: dict[str, float] = {}
        kinds: Counter[tuple[str, Any]] = Counter()
        self._count = 0
        for curated in episodes:
            own = signature(episode := curated.episode)
            self._as_imported &= own is not None and own == (shared := shared or own)
            if self._as_imported and episode.origin:
                self.info = self.info or said(episode, "file", "info")
                self.modality = self.modality or said(episode, "file", "modality")
                self.action_keys = [k for k, r in episode.origin.roles.items() if r == ACTION]
            for as_imported in {False, self._as_imported}:
                for key, column in self._columns_of(curated, as_imported).items():
                    models[as_imported][key] = _widest(models[as_imported].get(key), column)
                    counts[as_imported][key] += 1
            known = self._known_sentences(episode)
            for text in dict.fromkeys([*known.values(), *self.sentences_of(episode)]):
                places.setdefault(
                    text, min((n for n in known if known[n] == text), default=math.inf)
                )
            listing = said(episode, "episode", "listing")
            kinds.update((name, _kind_of(value)) for name, value in listing.items())
            self._count += 1
        # The episodes' own fields in `meta/episodes` that one Parquet column can hold.
        self.listing_fields = [name for (name, _), n in kinds.items() if n == self._count]
        if not self._as_imported:
            self.info, self.modality, self.action_keys = {}, {}, ["action"]
        self._models = models[self._as_imported]
        self._partial_cameras = [
            key
            for key, model in self._models.items()
            if isinstance(model.values, Coding) and counts[self._as_imported][key] < self._count
        ]
        self.sentences = {
            text: at for at, text in enumerate(sorted(places, key=places.__getitem__))
        }

    @property
    def has_cameras(self) -> bool:
        return any(isinstance(model.values, Coding) for model in self._models.values())

    def sentences_of(self, episode: Episode) -> list[str]:
        """Return the sentence of each step."""
        usual = episode.sentence or self._task.goal or self._task.title
        origin, known = imported(episode), self._known_sentences(episode)
        given = origin.arrays.get("task_index") if origin else None
        if not holds_sentences(given, "task_index") or np.size(given) != len(episode):
            return [usual] * len(episode)
        return [known.get(number, usual) for number in np.ravel(given).tolist()]

    def columns(self, curated: Curated) -> dict[str, Column]:
        """Return an episode's columns, each with the type and shape that the export has for it."""
        episode = curated.episode
        own = self._columns_of(curated, self._as_imported)
        known = self._known_sentences(episode)
        own.setdefault(meta.TRUE_TIME_KEY, own["timestamp"])
        own.setdefault("excluded", numbers(np.zeros(len(episode), bool)))
        columns = {}
        for key, model in self._models.items():
            values = own[key].values if key in own else None
            if holds_sentences(values, key) and set(np.unique(values)) <= known.keys():
                values = np.vectorize(lambda number: self.sentences[known[number]])(values)
            columns[key] = Column(
                self._fitted(key, values, model.values, len(episode)), model.feature
            )
        for key in self._partial_cameras:
            flags = np.full(len(episode), key in own)
            columns[meta.HAS_CAMERA_PREFIX + meta.short_name(key)] = numbers(flags)
        columns["task_index"] = numbers(
            np.array([self.sentences[text] for text in self.sentences_of(episode)])
        )
        self._tallies["excluded", ""] += curated.is_excluded or bool(curated.excluded_interventions)
        if (origin := episode.origin) and not imported(episode):
            self._tallies["foreign", ""] += bool(origin.arrays.keys() - origin.roles.keys())
        return columns

    def remarks(self) -> Iterator[str]:
        """Yield what the user should know about the episodes that `columns` was given."""
        filled = []
        for (what, key), count in (+self._tallies).items():
            name, share = meta.short_name(key), f"{count:,} of {self._count:,} episodes"
            if what == "no camera":
                yield (
                    f"The camera {name} is missing in {share}. It is black there, and"
                    f" `{meta.HAS_CAMERA_PREFIX}{name}` is false."
                )
            elif what == "scaled":
                yield f"The camera {name} is smaller in {share}, and is scaled up there."
            elif what == "excluded":
                yield (
                    f"Steps of {share} are excluded from training. They are marked in `excluded`"
                    " and are no `intervention`; --no-excluded leaves those episodes out."
                )
            elif what == "foreign":
                yield f"The other arrays that {share} kept from another format are left out."
            elif key not in ("proposed_action", "picture_age"):  # NaN always stands for none.
                filled.append(key)
        if filled:
            named = ", ".join(filled[:_NAMED_COLUMNS]) + ", ..." * (len(filled) > _NAMED_COLUMNS)
            yield f"Some episodes lack these columns, and have NaN, zero or nothing: {named}."

    def statistics(self, measured: dict[str, Any]) -> dict[str, Any]:
        """Return the statistics that the export states, from those of its values."""
        return measured

    def _columns_of(self, curated: Curated, as_imported: bool) -> dict[str, Column]:
        return columns_of(self._task, curated, as_imported)

    def _known_sentences(self, episode: Episode) -> dict[int, str]:
        return {int(n): text for n, text in said(episode, "episode", "sentences").items()}

    def _fitted(self, key: str, values: Any, model: Any, steps: int) -> Any:
        if isinstance(model, Coding):
            return self._fitted_pictures(key, values, model, steps)
        if isinstance(model, np.ndarray):
            if isinstance(values, np.ndarray) and _agree(values, model):
                return values if model.dtype.kind == "U" else values.astype(model.dtype, copy=False)
            blank = np.full(
                (), np.nan if model.dtype.kind == "f" else model.dtype.type(), model.dtype
            )
            filler = np.broadcast_to(blank, (steps, *model.shape[1:]))
        elif isinstance(values, pa.Array) and values.type == model.type:
            return values
        else:
            filler = pa.nulls(steps, model.type)
        self._tallies["filled", key] += 1
        return filler

    def _fitted_pictures(self, key: str, video: Any, model: Coding, steps: int) -> Video:
        if not isinstance(video, Video) or len(video.coding.shape) != len(model.shape):
            self._tallies["no camera", key] += 1
            black = Video.over(np.zeros((1, *model.shape), model.dtype))
            return black.take(np.zeros(steps, np.int64))
        if (video.coding.shape, video.coding.dtype) == (model.shape, model.dtype):
            return video
        self._tallies["scaled", key] += 1
        codec: Any = "h264" if model.shape[2:] == (3,) and model.dtype == "uint8" else "deflate"
        coding = replace(model, codec=codec, extradata=b"")
        return Video.encode(coding, (_scaled(picture, model) for picture in video))


def _widest(model: Column | None, column: Column) -> Column:
    """Return an empty column whose type can hold both. A `Coding` stands for pictures."""
    values = column.values
    if isinstance(values, Video):
        is_larger = not model or (
            isinstance(model.values, Coding)
            and values.coding.picture_bytes > model.values.picture_bytes
        )
        return Column(values.coding, column.feature) if is_larger or not model else model
    if not isinstance(values, np.ndarray):
        return model or Column(pa.nulls(0, values.type), column.feature)
    if not model:
        return Column(values[:0].copy(), column.feature)
    held = model.values
    if not isinstance(held, np.ndarray) or not _agree(values, held) or values.dtype == held.dtype:
        return model
    wider = held.astype(np.result_type(held, values))
    return Column(wider, model.feature | {"dtype": numbers(wider).feature["dtype"]})


def _kind_of(value: Any) -> Any:
    """Return the Arrow type of a JSON value, or a unique object if it has none."""
    try:
        return pa.scalar(value).type if value != {} else object()
    except (pa.ArrowException, OverflowError):
        return object()


def _agree(first: NDArray[Any], second: NDArray[Any]) -> bool:
    shapes = {each.shape[1:] or (1,) for each in (first, second)}
    return len(shapes) == 1 and (first.dtype.kind == "U") == (second.dtype.kind == "U")


def _scaled(picture: NDArray[Any], model: Coding) -> NDArray[Any]:
    height, width = model.shape[:2]
    if picture.dtype == np.uint8 and picture.shape[2:] == (3,):
        return np.asarray(PIL.Image.fromarray(picture).resize((width, height)))
    return _resized_depth(picture, width, height).astype(model.dtype)
