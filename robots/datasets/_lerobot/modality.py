"""Isaac-GR00T's `meta/modality.json`, which names runs of columns, the cameras and the sentence."""

from collections.abc import Mapping
from typing import Any

from robots.datasets._lerobot import meta
from robots.datasets._lerobot.plan import Plan
from robots.tasks.spec import Task
from thrifty.parts import number_parts


def modality_of(task: Task, plan: Plan, features: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the file that the dataset came with, or else one with a run for each part."""
    if plan.modality:
        return plan.modality
    videos = [key for key, feature in features.items() if feature.get("dtype") == "video"]
    widths = {
        key: feature["shape"][0]
        for key, feature in features.items()
        if str(feature.get("dtype")).startswith(("float", "int", "uint"))
        and len(feature["shape"]) == 1
    }
    state = {
        meta.short_name(key): _run(key, 0, width)
        for key, width in widths.items()
        if key != meta.short_name(key) or key == "state"
    }
    parts = number_parts(task.parts)
    if len(parts) > 1 and features.get(meta.STATE_KEY, {}).get("names") == meta.state_names(parts):
        start = 0
        for part in parts:
            state[part.name] = _run(meta.STATE_KEY, start, start := start + part.size)
    return {
        "state": state,
        "action": {
            key.removeprefix("action."): _run(key, 0, widths[key])
            for key in plan.action_keys
            if key in widths
        },
        "video": {meta.short_name(key): {"original_key": key} for key in videos},
        "annotation": {"human.task_description": {"original_key": "task_index"}},
    }


def _run(key: str, start: int, end: int) -> dict[str, Any]:
    return {"start": start, "end": end, "original_key": key}
