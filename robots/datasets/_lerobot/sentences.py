"""The sentences of a LeRobot dataset, which it calls tasks. Each step has the number of one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from robots.datasets._lerobot.meta import rows_of
from robots.datasets.source import blaming


def read(folder: Path) -> dict[int, str]:
    """Return each sentence by its `task_index`. In Parquet, it may be a nameless pandas index."""
    sentences: dict[int, str] = {}
    for path, row in rows_of(folder, "tasks"):
        texts = (value for value in (row.get("task"), *row.values()) if isinstance(value, str))
        with blaming(str(path)):
            sentences[int(row.get("task_index", len(sentences)))] = next(texts, "")
    return sentences


def holds_sentences(values: Any, key: str) -> TypeGuard[NDArray[np.int64]]:
    """Return whether a column holds sentences' numbers, as Isaac-GR00T's annotations do."""
    is_whole = isinstance(values, np.ndarray) and values.dtype.kind == "i"
    return is_whole and (key == "task_index" or key.startswith("annotation."))


def used_in(arrays: Mapping[str, Any], sentences: Mapping[int, str]) -> dict[str, str]:
    """Return the sentences that an episode's columns refer to, by their numbers as text."""
    columns = (values for key, values in arrays.items() if holds_sentences(values, key))
    used = {number for values in columns for number in np.unique(values).tolist()}
    return {str(number): sentences[number] for number in sorted(used & sentences.keys())}


def changes_in(arrays: Mapping[str, Any]) -> bool:
    numbers = arrays.get("task_index")
    return holds_sentences(numbers, "task_index") and len(np.unique(numbers)) > 1


def first_in(
    arrays: Mapping[str, Any], listed: Mapping[str, Any], sentences: Mapping[int, str]
) -> str:
    """Return the sentence of an episode's first step, from wherever the dataset has it."""
    columns = (arrays.get(key) for key in ("task_index", "task", "language_instruction", "prompt"))
    given = [each.item(0) for each in columns if isinstance(each, np.ndarray) and each.size]
    for tasks in listed.get("tasks"), listed.get("task"):
        given += tasks if isinstance(tasks, list) else [tasks]
    given += sentences.values() if len(sentences) == 1 else ()
    found = (sentences.get(each) if type(each) is int else each for each in given)
    text = next((each for each in found if isinstance(each, str) and each.strip()), "")
    return text.replace("\0", "")  # The padding of a fixed-width string.
