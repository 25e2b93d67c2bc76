"""Builds the manual's tables from the result files."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, BUDGET_RUNS, DEFAULT_SEEDS, RUNS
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
SUMMARY = (
    "First policy",
    "Alone",
    "With help",
    "Supervisor actions",
    "Novel + risky + stuck",
    "Minutes",
)


def tables(results: Results) -> dict[str, str]:
    """Return each table as Markdown, under the name that the templates know it by."""

    def ours(heads: Sequence[str], cells: Cells, names: Mapping[str, str]) -> str:
        rows = ((label, *cells(results[name])) for label, name in names.items())
        return _table(("Run", *heads), rows)

    def beside(heads: Sequence[str], cells: Cells, runs: str, theirs: Mapping[str, Any]) -> str:
        rows: list[Sequence[str]] = []
        for algorithm, row in theirs.items():
            rows.append(
                (f"`{algorithm}`", "paper", *(row.split(" | ") if isinstance(row, str) else row))
            )
            rows.append(("", "**ours**", *cells(results[f"{runs}-{algorithm}"])))
        return _table(("Algorithm", "From", *heads), rows)

    presets = {
        "`paper`, raw": "peg-paper-thrifty",
        **{f"`default`, raw, seed {seed}": f"peg-raw-{seed}" for seed in DEFAULT_SEEDS},
        **{f"`default`, features, seed {seed}": f"peg-default-{seed}" for seed in DEFAULT_SEEDS},
    }
    wrong_keys = results["peg-default-wrong-keys"]["settings"]["flaws"]["wrong_keys"]
    flawed = {f"`default`, features, {wrong_keys:.0%} wrong keys": "peg-default-wrong-keys"}
    ablations = {
        f"without {part}": f"peg-default-no-{part}" for part in ("novelty", "risk", "stuck")
    }
    alphas = {name: result["settings"]["alpha"] for name, result in results.items() if name in RUNS}
    budgets = {
        f"`default`, α = {alphas[name]}": name
        for name in sorted(BUDGET_RUNS, key=lambda name: alphas[name])
    }
    budgets[f"`paper`, α = {alphas['peg-paper-thrifty']}"] = "peg-paper-thrifty"
    stacking = {"`paper`, raw": "stacking-paper-thrifty", "`default`, features": "stacking-default"}
    return {
        "headline": _headline(results),
        "shortcuts": "\n".join(_shortcut(results[name]) for name in BENCHMARKS),
        "peg_presets": ours(SUMMARY, _summary, presets | flawed),
        "stacking_presets": ours(SUMMARY, _summary, stacking),
        "ablations": ours(SUMMARY, _summary, {"all three": "peg-default-0", **ablations}),
        "risk": ours(
            ("Failures", "Risk AUROC", "Novelty AUROC"),
            _early_warning,
            presets | {f"stacking, {label}": name for label, name in stacking.items()},
        ),
        "budget": ours(
            ("Realised rate", "Rate / α", "Novel + risky + stuck", "Supervisor actions"),
            _budget,
            budgets,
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
        "cable_times": ours(SUMMARY, _summary, {"`thrifty`": "cable-default-thrifty"}),
    }


def seeds_of(results: Results, prefix: str) -> list[Result]:
    """Return the runs whose name is `prefix` and a seed."""
    return [results[name] for name in RUNS if name.removeprefix(f"{prefix}-").isdigit()]


def first_share(result: Result) -> float:
    """Return the first policy's share of successes, in the episodes that scored its critic."""
    return float(1 - result["risk_failures"] / result["risk_episodes"])


def alone_share(result: Result) -> float:
    return float(result["auto_successes"] / result["auto_episodes"])


def span(values: Iterable[float], style: str = ",") -> str:
    """Write the range of some values, such as 46–64, or one value if they all read the same."""
    ordered = sorted(values)
    ends = dict.fromkeys(format(end, style) for end in (ordered[0], ordered[-1]))
    return "–".join(ends).replace("%–", "–")


def auroc_interval(area: float, failures: int, successes: int) -> tuple[float, float]:
    """Return the 95% interval of Hanley and McNeil (1982)."""
    variance = (
        area * (1 - area)
        + (failures - 1) * (area / (2 - area) - area**2)
        + (successes - 1) * (2 * area**2 / (1 + area) - area**2)
    ) / (failures * successes)
    half = Z_95 * math.sqrt(variance)
    return max(area - half, 0), min(area + half, 1)


def _headline(results: Results) -> str:
    def cells(runs: Sequence[Result]) -> list[str]:
        def successes(phase: str) -> str:
            counts = span(run[f"{phase}_successes"] for run in runs)
            return f"{counts}/{span(run[f'{phase}_episodes'] for run in runs)}"

        actions = span(run["supervisor_actions"] for run in runs)
        first = span(map(first_share, runs), ".0%")
        return [first, successes("auto"), successes("aided"), actions, str(len(runs))]

    raw = ("our default, from the raw observation", *cells(seeds_of(results, "peg-raw")))
    alone, aided, _, actions, *_ = published.PEG_OUTCOMES["thrifty"]
    return _table(
        ("", "Alone at first", "Alone at the end", "With help", "Supervisor actions", "Seeds"),
        [
            [f"**{cell}**" for cell in raw],
            ("our default, with hand-made features", *cells(seeds_of(results, "peg-default"))),
            (
                "the paper's settings, from the raw observation",
                *cells([results["peg-paper-thrifty"]]),
            ),
            ("the paper itself, with a person", NOTHING, alone, aided, actions, NOTHING),
        ],
    )


def _shortcut(result: Result) -> str:
    times = (f"{result[f'shortcut_{side}_ms']:,.0f} ms" for side in ("ours", "baseline"))
    ratio = f"{result['shortcut_ratio']:.1f}"
    return _row((f"`{result['name']}`", *times, ratio, result["shortcut_left_out"]))


def _summary(result: Result) -> list[str]:
    alone, aided, _, actions, *_ = _outcomes(result)
    tries = result["risk_episodes"]
    first = f"{tries - result['risk_failures']}/{tries}" if tries else NOTHING
    minutes = f"{result['wall_s'] / 60:.0f}" if result["wall_s"] else NOTHING
    return [first, alone, aided, actions, _reasons(result), minutes]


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
    if area is None:
        return NOTHING
    low, high = auroc_interval(area, failures, successes)
    return f"{area:.2f} ({low:.2f}–{high:.2f})"


def _budget(result: Result) -> list[str]:
    rate = result["request_rate"]
    ratio = rate / result["settings"]["alpha"]
    return [f"{rate:.5f}", f"{ratio:.2f}", _reasons(result), f"{result['supervisor_actions']:,}"]


def _reasons(result: Result) -> str:
    return " + ".join(str(result[f"{reason}_requests"]) for reason in ("novel", "risky", "stuck"))


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(map(_row, [heads, ["---"] * len(heads), *rows]))


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
