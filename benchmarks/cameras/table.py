"""Puts the comparison's result into its page of the manual."""

import re
from pathlib import Path
from typing import Any

from thrifty.metrics import success_interval

RESULT = Path("docs/results/cameras/lift.json")
PAGE = Path("docs/cameras.md")
_HEAD = (
    "| The policy sees | Encoder | Successes by seed | In all (95% interval) | Step | Training |"
)
_LABELS = {
    "small": "two cameras and the arm | `small`",
    "resnet18": "two cameras and the arm | `resnet18`",
    "dinov2-small": "two cameras and the arm | `dinov2-small`",
    "no-camera": "the arm alone | none",
    "one-camera": "the front camera alone | `small`",
}


def filled(page: str, result: dict[str, Any]) -> str:
    """Return the page with the rows of its table replaced by those of the result."""
    rows = [_HEAD, "|---|---|---|---|---|---|"]
    for name, found in result["choices"].items():
        counts = [seed.count("1") for seed in found["successes"]]
        won, episodes = sum(counts), sum(map(len, found["successes"]))
        low, high = success_interval(won, episodes)
        rows.append(
            f"| {_LABELS[name]} | {', '.join(map(str, counts))}"
            f" | {won} of {episodes}, {won / episodes:.0%} ({low:.0%} to {high:.0%})"
            f" | {found['step_ms']:.1f} ms | {found['training_s']:.0f} s |"
        )
    table = re.search(rf"{re.escape(_HEAD)}\n(\|.*\n)*", page)
    assert table, f"{PAGE} has lost the head of its table."
    return page.replace(table[0], "\n".join(rows) + "\n")
