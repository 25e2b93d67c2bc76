"""Checks the manual's sentences that would become untrue if the results came out otherwise."""

from collections.abc import Iterable, Mapping

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, FEATURES, PEG_RAW, RUNS
from benchmarks.results.quoted import place, successes_alone
from benchmarks.results.tables import (
    Result,
    Results,
    alone_share,
    auroc_interval,
    first_share,
)
from thrifty.metrics import success_interval

NEARLY_ALL = 0.9
FEW = 0.25
ABOUT_AS_FAST = (0.8, 1.25)


def claims(results: Results) -> dict[str, bool]:
    """Return whether each claim holds, under the words that make it in a template."""
    parts = (_method, _presets, _peg_comparisons, _other_tasks)
    return {words: bool(holds) for part in parts for words, holds in part(results).items()}


def _method(results: Results) -> dict[str, bool]:
    def setup(name: str) -> tuple[int, float]:
        settings = results[name]["settings"]
        return settings["config"]["experiment"]["online_steps"], settings["alpha"]

    usual = [name for name in RUNS if not ("cable" in name or "-bc" in name)]
    slowest, fastest = ABOUT_AS_FAST
    return {
        "comes from simulation with a scripted supervisor": all(
            results[name]["supervisor"] == "scripted" for name in RUNS
        ),
        "Unless its section says otherwise": len(set(map(setup, usual))) == 1,
        "These figures were taken on": len({results[name]["hardware"] for name in BENCHMARKS}) == 1,
        "we are about as fast as the baseline": slowest
        < results["speed-render"]["ratio"]
        < fastest,
    }


def _presets(results: Results) -> dict[str, bool]:
    raw, paper, features = results[PEG_RAW], results["peg-paper-thrifty"], results[FEATURES]
    failures = paper["risk_failures"]
    lowest_auroc, _ = auroc_interval(
        paper["risk_auroc"], failures, paper["risk_episodes"] - failures
    )
    return {
        "`default` succeeds more often than `paper`, from far fewer actions": (
            alone_share(raw) > max(alone_share(paper), first_share(raw))
            and raw["supervisor_actions"] < FEW * paper["supervisor_actions"]
        ),
        "hold the script's strategy": (
            features["recovered_from_features"] > NEARLY_ALL * features["states"]
        ),
        "The critic of `paper` is no better than chance": lowest_auroc <= 0.5,
        "more than the tails of its novelty and its risk add up to": (
            paper["request_rate"] > 2 * paper["settings"]["alpha"]
        ),
    }


def _peg_comparisons(results: Results) -> dict[str, bool]:
    table = published.PEG_OUTCOMES
    runs = {name: results[f"peg-paper-{name}"] for name in table}
    ours = successes_alone(results, "peg-paper", table)
    theirs = published.counts(table, published.ALONE)
    our_actions = {name: run["supervisor_actions"] for name, run in runs.items()}
    their_actions = published.counts(table, published.SUPERVISOR_ACTIONS)
    no_novelty, no_risk = "thrifty_no_novelty", "thrifty_no_risk"
    turns = {
        name: our_actions[name] / runs[name]["interventions"] for name in (no_novelty, no_risk)
    }
    return {
        "`thrifty` succeeds alone most often and takes the most actions": all(
            place(counts, "thrifty") == 1 for counts in (ours, theirs, our_actions, their_actions)
        ),
        "`safe` is level with `bc`": ours["safe"] == ours["bc"] and theirs["safe"] == theirs["bc"],
        "`hg` ranks lower than in the paper": place(ours, "hg") > place(theirs, "hg"),
        "`lazy` comes last, below `bc`": place(ours, "lazy") == len(ours),
        "is ahead of `thrifty_no_risk`, where the paper has them level": (
            ours[no_novelty] > ours[no_risk] and theirs[no_novelty] == theirs[no_risk]
        ),
        "Their intervals overlap": _overlap([runs[no_novelty], runs[no_risk]]),
        "because its interventions last longer": turns[no_novelty] > turns[no_risk],
    }


def _other_tasks(results: Results) -> dict[str, bool]:
    ours = successes_alone(results, "stacking-paper", published.STACKING_OUTCOMES)
    theirs = published.counts(published.STACKING_OUTCOMES, published.ALONE)
    cable, cloning = results["cable-default-thrifty"], results["cable-default-bc"]
    return {
        "The order is the paper's": all(place(ours, name) == place(theirs, name) for name in ours),
        "with a wider lead for `hg`": _lead(ours, "hg") > _lead(theirs, "hg"),
        "Cloning fails more often than it succeeds": alone_share(cloning) < 0.5,
        "`thrifty` does better than cloning": alone_share(cable) > alone_share(cloning),
        "`hg`, whose script watches every step, does best": (
            alone_share(results["cable-default-hg"]) > alone_share(cable)
        ),
        "even with help it often fails": cable["aided_successes"]
        < NEARLY_ALL * cable["aided_episodes"],
    }


def _overlap(runs: Iterable[Result]) -> bool:
    intervals = [success_interval(run["auto_successes"], run["auto_episodes"]) for run in runs]
    return max(low for low, _ in intervals) < min(high for _, high in intervals)


def _lead(scores: Mapping[str, int], name: str) -> int:
    return scores[name] - max(score for other, score in scores.items() if other != name)
