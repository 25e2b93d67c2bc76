"""Works out the figures that the manual quotes in its sentences."""

from collections.abc import Mapping
from statistics import mean
from typing import Any

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, BUDGET_RUNS, FEATURES, RUNS
from benchmarks.results.tables import Results, alone_share, first_share, seeds_of, span
from worker.experiment.figures import EARLY_STEPS


def quoted(results: Results) -> dict[str, Any]:
    """Return each figure under the name that the templates know it by."""
    return _method(results) | _presets(results) | _comparisons(results) | _speed(results)


def successes_alone(results: Results, prefix: str, algorithms: Mapping[str, Any]) -> dict[str, int]:
    return {name: results[f"{prefix}-{name}"]["auto_successes"] for name in algorithms}


def place(scores: Mapping[str, int], name: str) -> int:
    """Return the rank of an algorithm, where the best has place 1."""
    return 1 + sum(score > scores[name] for score in scores.values())


def _method(results: Results) -> dict[str, Any]:
    usual, cable = results["peg-raw-0"], results["cable-default-thrifty"]
    counts = ("demonstrations", "auto_episodes", "aided_episodes", "risk_episodes")
    return {name: usual[name] for name in counts} | {
        "hours": f"{sum(results[name]['wall_s'] or 0 for name in RUNS) / 3600:.1f}",
        "steps": f"{usual['settings']['config']['experiment']['online_steps']:,}",
        "alpha": usual["settings"]["alpha"],
        "seed": usual["settings"]["seed"],
        "stacking_paper_demonstrations": results["stacking-paper-thrifty"]["demonstrations"],
        "stacking_default_demonstrations": results["stacking-default"]["demonstrations"],
        "cable_demonstrations": cable["demonstrations"],
        "cable_steps": f"{cable['settings']['config']['experiment']['online_steps']:,}",
        "early_steps": EARLY_STEPS,
        # These are definitions, which no run can change.
        "confidence": "95%",
        "percentile": "95%",
        "chance": 0.5,
    }


def _presets(results: Results) -> dict[str, Any]:
    raw, made = seeds_of(results, "peg-raw"), seeds_of(results, "peg-default")
    paper, features = results["peg-paper-thrifty"], results[FEATURES]
    stuck = sum(run["stuck_requests"] for run in raw) / sum(run["interventions"] for run in raw)
    rates = {name: results[name]["request_rate"] for name in RUNS}
    over_alpha = {name: rate / results[name]["settings"]["alpha"] for name, rate in rates.items()}
    return {
        "raw_alone": span(run["auto_successes"] for run in raw).replace("–", " to "),
        "raw_alone_percent": span(map(alone_share, raw), ".0%"),
        "raw_first_percent": span(map(first_share, raw), ".0%"),
        "raw_share_of_papers_actions": span(
            (run["supervisor_actions"] / paper["supervisor_actions"] for run in raw), ".0%"
        ),
        "raw_stuck_share": f"{stuck:.0%}",
        "raw_risk_auroc": f"{mean(run['risk_auroc'] for run in raw):.2f}",
        "features_first_percent": span(map(first_share, made), ".0%"),
        "features_risk_auroc": f"{mean(run['risk_auroc'] for run in made):.2f}",
        "recovered_states": f"{features['recovered_from_features']:,}",
        "demonstration_states": f"{features['states']:,}",
        "script_disagreement": f"{1 - features['chosen_by_people'] / features['states']:.0%}",
        "budget_error": f"{max(abs(over_alpha[name] - 1) for name in BUDGET_RUNS):.0%}",
        "paper_rate_over_alpha": f"{over_alpha['peg-paper-thrifty']:.2f}",
    }


def _comparisons(results: Results) -> dict[str, Any]:
    def actions(name: str, other: str) -> float:
        return float(results[name]["supervisor_actions"] / results[other]["supervisor_actions"])

    theirs = published.PEG_OUTCOMES
    their_takeovers = published.counts(theirs, published.INTERVENTIONS)["hg"]
    held_out = results["peg-paper-lazy"]["settings"]["config"]["rounds"]["held_out_share"]
    novelty_share = actions("peg-default-no-risk", "peg-default-no-novelty")
    labels = actions("peg-paper-thrifty_no_novelty", "peg-paper-thrifty_no_risk")
    takeovers = results["peg-paper-hg"]["interventions"] / their_takeovers
    return {
        "novelty_share_of_risks_actions": f"{novelty_share:.0%}",
        "hg_place": place(successes_alone(results, "peg-paper", theirs), "hg"),
        "hg_place_in_paper": place(published.counts(theirs, published.ALONE), "hg"),
        "hg_takeovers_over_papers": f"{takeovers:.1f}",
        "lazy_held_out": f"{held_out:.0%}",
        "no_novelty_actions_over_no_risks": f"{labels:.1f}",
    }


def _speed(results: Results) -> dict[str, Any]:
    figures: dict[str, Any] = {name: results[file] for file, name in BENCHMARKS.items()}
    for setting in ("all_cores", "default"):
        ratio = figures["train"][f"{setting}_baseline_ms"] / figures["train"][f"{setting}_ours_ms"]
        figures[f"train_{setting}_ratio"] = f"{ratio:.1f}"
    return figures
