"""Fills the tables of template.md from the runs' results."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.results import published
from benchmarks.results.plan import BUDGET_ALPHAS, DEFAULT_SEEDS
from thrifty.metrics import Z_95, success_interval

Result: TypeAlias = dict[str, Any]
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
SUMMARY = ("Alone", "With help", "Supervisor actions", "Novel + risky + stuck", "Minutes")


def render(folder: Path) -> str:
    """A run with no result in `folder` is shown as not run."""
    results = {path.stem: json.loads(path.read_bytes()) for path in folder.glob("*.json")}

    def ours(heads: Sequence[str], cells: Cells, names: Mapping[str, str]) -> str:
        rows = ((label, *_or_missing(cells, results.get(name))) for label, name in names.items())
        return _table(("Run", *heads), rows)

    def beside(heads: Sequence[str], cells: Cells, runs: str, theirs: Mapping[str, Any]) -> str:
        rows: list[Sequence[str]] = []
        for algorithm, row in theirs.items():
            result = results.get(f"{runs}-{algorithm}")
            rows.append(
                (f"`{algorithm}`", "paper", *(row.split(" | ") if isinstance(row, str) else row))
            )
            rows.append(("", "**ours**", *_or_missing(cells, result)))
        return _table(("Algorithm", "From", *heads), rows)

    seeds = {f"`default`, seed {seed}": f"peg-default-{seed}" for seed in DEFAULT_SEEDS}
    presets = {
        "`paper`": "peg-paper-thrifty",
        **seeds,
        "`default`, raw observation": "peg-default-raw",
    }
    ablations = {
        f"without {part}": f"peg-default-no-{part}" for part in ("novelty", "risk", "stuck")
    }
    budgets = {str(alpha): f"peg-alpha-{alpha}" for alpha in BUDGET_ALPHAS} | {
        "0.01": "peg-default-0"
    }
    budgets = {f"`default`, α = {alpha}": budgets[alpha] for alpha in sorted(budgets)}
    stacking = {"`paper`": "stacking-paper-thrifty", "`default`": "stacking-default"}
    return (
        Path(__file__)
        .with_name("template.md")
        .read_text()
        .format(
            peg_presets=ours(
                SUMMARY, _summary, presets | {"`default`, 10% wrong keys": "peg-default-wrong-keys"}
            ),
            stacking_presets=ours(SUMMARY, _summary, stacking),
            ablations=ours(SUMMARY, _summary, {"all three": "peg-default-0", **ablations}),
            risk=ours(
                ("Failures", "Risk AUROC", "Novelty AUROC"),
                _early_warning,
                presets | {f"stacking, {label}": name for label, name in stacking.items()},
            ),
            budget=ours(
                ("Realised rate", "Rate / α", "Novel + risky + stuck", "Supervisor actions"),
                _budget,
                budgets | {"`paper`, α = 0.01": "peg-paper-thrifty"},
            ),
            peg_outcomes=beside(OUTCOMES, _outcomes, "peg-paper", published.PEG_OUTCOMES),
            peg_per_success=beside(
                PER_SUCCESS, _per_success, "peg-paper", published.PEG_PER_SUCCESS
            ),
            peg_aided=beside(OUTCOMES[2:5], _aided_totals, "peg-paper", published.PEG_AIDED_TOTALS),
            stacking_outcomes=beside(
                OUTCOMES, _outcomes, "stacking-paper", published.STACKING_OUTCOMES
            ),
            stacking_per_success=beside(
                PER_SUCCESS, _per_success, "stacking-paper", published.STACKING_PER_SUCCESS
            ),
            cable_outcomes=beside(OUTCOMES, _outcomes, "cable-default", published.CABLE_OUTCOMES),
            cable_per_success=beside(
                PER_SUCCESS, _per_success, "cable-default", published.CABLE_PER_SUCCESS
            ),
            cable_times=ours(SUMMARY, _summary, {"`thrifty`": "cable-default-thrifty"}),
        )
    )


def _summary(result: Result) -> list[str]:
    alone, aided, _, actions, *_ = _outcomes(result)
    return [alone, aided, actions, _reasons(result), f"{result['wall_s'] / 60:.0f}"]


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
    return [
        f"{failures}/{episodes}",
        *(_area(area, failures, episodes - failures) for area in areas),
    ]


def _area(area: float | None, failures: int, successes: int) -> str:
    """With the 95% interval of Hanley and McNeil (1982)."""
    if area is None:
        return NOTHING
    variance = (
        area * (1 - area)
        + (failures - 1) * (area / (2 - area) - area**2)
        + (successes - 1) * (2 * area**2 / (1 + area) - area**2)
    ) / (failures * successes)
    half = Z_95 * math.sqrt(variance)
    return f"{area:.2f} ({max(area - half, 0):.2f}–{min(area + half, 1):.2f})"


def _budget(result: Result) -> list[str]:
    rate = result["request_rate"]
    ratio = rate / result["settings"]["alpha"]
    return [f"{rate:.5f}", f"{ratio:.2f}", _reasons(result), f"{result['supervisor_actions']:,}"]


def _reasons(result: Result) -> str:
    return " + ".join(str(result[f"{reason}_requests"]) for reason in ("novel", "risky", "stuck"))


def _or_missing(cells: Cells, result: Result | None) -> Sequence[str]:
    return cells(result) if result else ["not run"]


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
