"""Shapes an export for `lerobot-train`, which imitates every step that it is given."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robots._lerobot_keys import (
    ENVIRONMENT_KEY,
    STATE_KEY,
    environment_parts,
    state_names,
    state_parts,
)
from robots.datasets._lerobot.columns import Column, columns_of, numbers
from robots.datasets._lerobot.plan import Plan
from robots.datasets.extras import Curated, excluded_steps
from robots.datasets.naming import counted
from robots.tasks.matching import in_parts
from robots.tasks.spec import Task
from thrifty._track_record import FAILURES
from thrifty.episode import Episode, Kind, Outcome
from thrifty.errors import ThriftyError
from thrifty.parts import Part, number_parts, split_rows

_STILL = 1e-6  # A column whose deviation is under this share of its size does not vary.
_ROBOT = "that the robot took"
_EXCLUDED = "that are excluded from training"
_FAILED = "in episodes that failed"
_UNJUDGED = "of help in episodes with no verdict"


class Lessons:
    """Yields the demonstrations and the corrections that worked, each as an episode of its own.

    A policy's target is a chunk of consecutive actions, which LeRobot cuts off only at an episode's
    end. Joining two corrections would teach a jump from the end of one to the start of the next.
    """

    def __init__(self, task: Task, episodes: Iterable[Curated]) -> None:
        self._task, self._episodes = task, episodes
        self._kept: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()  # Steps, by the reason.
        self._depth: set[str] = set()

    def __iter__(self) -> Iterator[Curated]:
        """Yield the episodes, and raise `ThriftyError` at the end if there were none."""
        self._kept, self._left_out = Counter(), Counter()
        for curated in self._episodes:
            spans = self._spans(curated)
            episode = self._without_depth(curated.episode) if spans else curated.episode
            for start, stop in spans:
                is_demonstration = episode.kind is Kind.DEMONSTRATION
                self._kept["demonstration" if is_demonstration else "correction"] += 1
                self._kept["step"] += stop - start
                outcome = episode.outcome if stop == len(episode) else Outcome.INTERRUPTED
                yield Curated(replace(episode.only(slice(start, stop)), outcome=outcome))
        if not self._kept:
            raise ThriftyError(
                f"{self._task.name} has no demonstration or correction to train on."
                f" {self._omissions()}".strip()
            )

    def report(self) -> list[str]:
        """Return sentences on what the last pass kept, and on what it left out."""
        shown, corrected, steps = (
            counted(self._kept[noun], noun) for noun in ("demonstration", "correction", "step")
        )
        sentences = [f"Exported {shown} and {corrected} ({steps}) of {self._task.name}."]
        sentences += filter(None, [self._omissions()])
        if self._depth:
            names = ", ".join(sorted(self._depth))
            sentences.append(f"Depth is left out, since ACT and diffusion take colour: {names}.")
        if not self._kept["demonstration"]:
            sentences.append(
                "A policy that is fine-tuned on corrections alone may forget the rest of the task."
                " Import the demonstrations that it was trained on, and export again."
            )
        return sentences

    def _spans(self, curated: Curated) -> list[list[int]]:
        """Return the first step of each run that is worth imitating, and the step after it."""
        episode = curated.episode
        excluded = excluded_steps(episode, curated.excluded_interventions) | curated.is_excluded
        taught = episode.supervised & ~excluded
        self._left_out[_ROBOT] += int((~episode.supervised).sum())
        self._left_out[_EXCLUDED] += int((episode.supervised & excluded).sum())
        has_failed = episode.outcome in FAILURES
        # Most recordings do not say how a demonstration ended, and hold only good ones.
        if has_failed or not (episode.success or episode.kind is Kind.DEMONSTRATION):
            self._left_out[_FAILED if has_failed else _UNJUDGED] += int(taught.sum())
            return []
        edges = np.flatnonzero(np.diff(taught, prepend=False, append=False))
        return [[start, stop] for start, stop in edges.reshape(-1, 2).tolist()]

    def _without_depth(self, episode: Episode) -> Episode:
        episode = in_parts(self._task, episode)
        self._depth |= {part.name for part in episode.parts if part.kind == "depth"}
        parts = tuple(part for part in episode.parts if part.kind != "depth")
        videos = {part.name: episode.videos[part.name] for part in parts if part.is_picture}
        return replace(episode, parts=parts, videos=videos, origin=None)

    def _omissions(self) -> str:
        counts = [f"{steps:,} {reason}" for reason, steps in (+self._left_out).items()]
        return f"Steps left out: {', '.join(counts)}." if counts else ""


class TrainingPlan(Plan):
    """Gives the action and the state as LeRobot's policies take them: as rows of `float32`."""

    def _columns_of(self, curated: Curated, as_imported: bool) -> dict[str, Column]:
        columns, episode = columns_of(self._task, curated, as_imported), curated.episode
        action, feature = columns["action"]
        columns["action"] = numbers(action.astype(np.float32), feature["names"])
        if not number_parts(episode.parts):
            return columns
        columns[STATE_KEY] = _joined(episode, state_parts(episode.parts))
        # ACT and diffusion refuse a dataset that has neither this nor a camera.
        scene = environment_parts(episode.parts)
        has_camera = any(part.kind == "colour" for part in self._task.parts)
        if not has_camera or f"observation.{scene[0].name}" == ENVIRONMENT_KEY:
            columns[ENVIRONMENT_KEY] = _joined(episode, scene)
        return columns

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self._task.action_size == 1:
            yield "LeRobot's ACT cannot train on an action of one number, which loses its axis."

    def statistics(self, measured: dict[str, Any]) -> dict[str, Any]:
        """Give a spread of 1 to each observed number that never varies.

        LeRobot divides by the spread plus 1e-8, so the least change in such a number would reach
        the policy a hundred million times as large.
        """
        return {
            key: _widened(figures)
            if key.startswith("observation.") and np.ndim(figures["std"]) == 1
            else figures
            for key, figures in measured.items()
        }


def _joined(episode: Episode, parts: Sequence[Part]) -> Column:
    readings = split_rows(episode.parts, episode.observations)
    rows = np.hstack([readings[part.name].reshape(len(episode), -1) for part in parts])
    is_nameless = len(parts) == 1 and not parts[0].names
    return numbers(rows.astype(np.float32), None if is_nameless else state_names(parts))


def _widened(figures: dict[str, Any]) -> dict[str, Any]:
    is_still = np.less(figures["std"], _STILL * np.maximum(np.abs(figures["mean"]), 1))
    shifts = {"std": 1, "min": -1, "q01": -1, "q10": -1, "q90": 1, "q99": 1, "max": 1}
    return figures | {name: (figures[name] + by * is_still).tolist() for name, by in shifts.items()}
