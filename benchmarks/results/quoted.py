"""Works out the figures that the manual quotes in its sentences."""

from collections.abc import Mapping
from typing import Any

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, FEATURES, PEG_RAW
from benchmarks.results.tables import Results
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
    usual, cable = results[PEG_RAW], results["cable-default-thrifty"]
    counts = ("demonstrations", "auto_episodes", "aided_episodes")
    return {name: usual[name] for name in counts} | {
        "steps": f"{usual['settings']['config']['experiment']['online_steps']:,}",
        "alpha": usual["settings"]["alpha"],
        "stacking_paper_demonstrations": results["stacking-paper-thrifty"]["demonstrations"],
        "cable_demonstrations": cable["demonstrations"],
        "cable_steps": f"{cable['settings']['config']['experiment']['online_steps']:,}",
        "early_steps": EARLY_STEPS,
        # These are definitions, which no run can change.
        "confidence": "95%",
        "percentile": "95%",
        "chance": 0.5,
    }


def _presets(results: Results) -> dict[str, Any]:
    raw, paper, features = results[PEG_RAW], results["peg-paper-thrifty"], results[FEATURES]
    return {
        "raw_alone": raw["auto_successes"],
        "raw_actions": f"{raw['supervisor_actions']:,}",
        "paper_alone": paper["auto_successes"],
        "paper_actions": f"{paper['supervisor_actions']:,}",
        "recovered_states": f"{features['recovered_from_features']:,}",
        "demonstration_states": f"{features['states']:,}",
        "script_disagreement": f"{1 - features['chosen_by_people'] / features['states']:.0%}",
        "paper_rate_over_alpha": f"{paper['request_rate'] / paper['settings']['alpha']:.2f}",
    }


def _comparisons(results: Results) -> dict[str, Any]:
    def actions(name: str, other: str) -> float:
        return float(results[name]["supervisor_actions"] / results[other]["supervisor_actions"])

    theirs = published.PEG_OUTCOMES
    their_takeovers = published.counts(theirs, published.INTERVENTIONS)["hg"]
    held_out = results["peg-paper-lazy"]["settings"]["config"]["rounds"]["held_out_share"]
    labels = actions("peg-paper-thrifty_no_novelty", "peg-paper-thrifty_no_risk")
    takeovers = results["peg-paper-hg"]["interventions"] / their_takeovers
    return {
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
