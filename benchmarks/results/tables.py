"""Builds the manual's tables from the result files."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, PEG_RAW
from thrifty.metrics import Z_95, success_interval

Result: TypeAlias = dict[str, Any]
Results: TypeAlias = Mapping[str, Result]
Cells: TypeAlias = Callable[[Result], Sequence[str]]

NOTHING = "–"
COUNTS = ("interventions", "supervisor_actions", "robot_actions")
OUTCOMES = (
    "Alone",
    "With help",
    "Interventions",
    "Supervisor actions",
    "Robot actions",
    "Training successes",
)
PER_SUCCESS = tuple(
    f"{phase}: {count}"
    for phase in ("Training", "With help")
    for count in ("interventions", "supervisor", "robot")
)


def tables(results: Results) -> dict[str, str]:
    """Return each table as Markdown, under the name that the templates know it by."""

    def beside(heads: Sequence[str], cells: Cells, runs: str, theirs: Mapping[str, Any]) -> str:
        rows: list[Sequence[str]] = []
        for algorithm, row in theirs.items():
            rows.append(
                (f"`{algorithm}`", "paper", *(row.split(" | ") if isinstance(row, str) else row))
            )
            rows.append(("", "**ours**", *cells(results[f"{runs}-{algorithm}"])))
        return markdown_table(("Algorithm", "From", *heads), rows)

    presets = {"`default`, raw": results[PEG_RAW], "`paper`": results["peg-paper-thrifty"]}
    return {
        "shortcuts": "\n".join(_shortcut(results[name]) for name in BENCHMARKS),
        "peg_presets": markdown_table(
            ("Preset", "First policy", *OUTCOMES[:4], "Risk AUROC", "Novelty AUROC"),
            (
                (label, _first(run), *_outcomes(run)[:4], *_early_warning(run))
                for label, run in presets.items()
            ),
        ),
        "peg_outcomes": beside(OUTCOMES, _outcomes, "peg-paper", published.PEG_OUTCOMES),
        "peg_per_success": beside(
            PER_SUCCESS, _per_success, "peg-paper", published.PEG_PER_SUCCESS
        ),
        "peg_aided": beside(OUTCOMES[2:5], _aided_totals, "peg-paper", published.PEG_AIDED_TOTALS),
        "stacking_outcomes": beside(
            OUTCOMES, _outcomes, "stacking-paper", published.STACKING_OUTCOMES
        ),
        "stacking_per_success": beside(
            PER_SUCCESS, _per_success, "stacking-paper", published.STACKING_PER_SUCCESS
        ),
        "cable_outcomes": beside(OUTCOMES, _outcomes, "cable-default", published.CABLE_OUTCOMES),
        "cable_per_success": beside(
            PER_SUCCESS, _per_success, "cable-default", published.CABLE_PER_SUCCESS
        ),
    }


def first_share(result: Result) -> float:
    """Return the first policy's share of successes, in the episodes that scored its risk."""
    return float(1 - result["risk_failures"] / result["risk_episodes"])


def alone_share(result: Result) -> float:
    return float(result["auto_successes"] / result["auto_episodes"])


def auroc_interval(area: float, failures: int, successes: int) -> tuple[float, float]:
    """Return the 95% interval of Hanley and McNeil (1982)."""
    variance = (
        area * (1 - area)
        + (failures - 1) * (area / (2 - area) - area**2)
        + (successes - 1) * (2 * area**2 / (1 + area) - area**2)
    ) / (failures * successes)
    half = Z_95 * math.sqrt(variance)
    return max(area - half, 0), min(area + half, 1)


def _shortcut(result: Result) -> str:
    times = (f"{result[f'shortcut_{side}_ms']:,.0f} ms" for side in ("ours", "baseline"))
    ratio = f"{result['shortcut_ratio']:.1f}"
    return _row((f"`{result['name']}`", *times, ratio, result["shortcut_left_out"]))


def _first(result: Result) -> str:
    return f"{result['risk_episodes'] - result['risk_failures']}/{result['risk_episodes']}"


def _outcomes(result: Result) -> list[str]:
    successes = [_successes(result, phase) for phase in ("auto", "aided")]
    if not result["online_episodes"]:
        return [*successes, NOTHING, "0", NOTHING, NOTHING]
    training = f"{result['online_successes']}/{result['online_episodes']}"
    return [*successes, *(f"{result[name]:,}" for name in COUNTS), training]


def _successes(result: Result, phase: str) -> str:
    successes, episodes = result[f"{phase}_successes"], result[f"{phase}_episodes"]
    if not episodes:
        return NOTHING
    low, high = success_interval(successes, episodes)
    return f"{successes}/{episodes} ({100 * low:.0f}–{high:.0%})"


def _per_success(result: Result) -> list[str]:
    def spread(phase: str, name: str) -> str:
        figures, digits = result[f"{phase}_per_success"], 2 if name == "interventions" else 1
        if not figures:
            return NOTHING
        return f"{figures[name]['mean']:.{digits}f} ± {figures[name]['sd']:.{digits}f}"

    cells = [spread(phase, name) for phase in ("online", "aided") for name in COUNTS]
    if not result["online_episodes"]:
        cells[2] = spread("auto", "robot_actions")  # As the paper does for behaviour cloning.
    return cells


def _aided_totals(result: Result) -> list[str]:
    return [f"{result['aided_totals'][name]:,}" for name in COUNTS]


def _early_warning(result: Result) -> list[str]:
    failures, episodes = result["risk_failures"], result["risk_episodes"]
    areas = (result[f"{score}_auroc"] for score in ("risk", "novelty"))
    return [_area(area, failures, episodes - failures) for area in areas]


def _area(area: float | None, failures: int, successes: int) -> str:
    if area is None:
        return NOTHING
    low, high = auroc_interval(area, failures, successes)
    return f"{area:.2f} ({low:.2f}–{high:.2f})"


def markdown_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(map(_row, [heads, ["---"] * len(heads), *rows]))


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
