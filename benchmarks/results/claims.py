"""Checks the manual's sentences that would become untrue if the results came out otherwise."""

from collections.abc import Iterable, Mapping

from benchmarks.results import published
from benchmarks.results.plan import BENCHMARKS, BUDGET_RUNS, FEATURES, RUNS
from benchmarks.results.quoted import place, successes_alone
from benchmarks.results.tables import (
    Result,
    Results,
    alone_share,
    auroc_interval,
    first_share,
    seeds_of,
)
from thrifty.budget import MAX_CREDIT
from thrifty.metrics import success_interval

NEARLY_ALL = 0.9
FEW = 0.25  # Of a run's episodes.
ABOUT_AS_FAST = (0.8, 1.25)


def claims(results: Results) -> dict[str, bool]:
    """Return whether each claim holds, under the words that make it in a template."""
    parts = (_method, _presets, _ablations, _peg_comparisons, _other_tasks)
    return {words: bool(holds) for part in parts for words, holds in part(results).items()}


def _method(results: Results) -> dict[str, bool]:
    def setup(name: str) -> tuple[int, float]:
        settings = results[name]["settings"]
        return settings["config"]["experiment"]["online_steps"], settings["alpha"]

    usual = [name for name in RUNS if not ("cable" in name or "alpha" in name or "-bc" in name)]
    slowest, fastest = ABOUT_AS_FAST
    return {
        "comes from simulation with a scripted supervisor": all(
            results[name]["supervisor"] == "scripted" for name in RUNS
        ),
        "Unless its row or section says otherwise": len(set(map(setup, usual))) == 1,
        "These figures were taken on": len({results[name]["hardware"] for name in BENCHMARKS}) == 1,
        "we are about as fast as the baseline": slowest
        < results["speed-render"]["ratio"]
        < fastest,
    }


def _presets(results: Results) -> dict[str, bool]:
    raw, made = seeds_of(results, "peg-raw"), seeds_of(results, "peg-default")
    paper, features = results["peg-paper-thrifty"], results[FEATURES]
    failures = paper["risk_failures"]
    lowest_auroc, _ = auroc_interval(
        paper["risk_auroc"], failures, paper["risk_episodes"] - failures
    )
    return {
        "help raises success": all(first_share(run) < alone_share(run) for run in raw),
        "That is less than `paper` reaches": max(map(alone_share, raw)) < alone_share(paper),
        "but `default` takes only": all(
            run["supervisor_actions"] < paper["supervisor_actions"] for run in raw
        ),
        "hold the script's strategy": (
            features["recovered_from_features"] > NEARLY_ALL * features["states"]
        ),
        "more than any run on the raw observation reaches": (
            min(map(first_share, made)) > max(map(alone_share, [*raw, paper]))
        ),
        "has few successes or few failures": not any(
            FEW < first_share(run) < 1 - FEW for run in (*raw, *made)
        ),
        "The critic of `paper` is no better than chance": lowest_auroc <= 0.5,
        "`default` [keeps a balance]": all(_keeps_budget(results[name]) for name in BUDGET_RUNS),
        "more than the tails of its novelty and its risk add up to": (
            paper["request_rate"] > 2 * paper["settings"]["alpha"]
        ),
    }


def _ablations(results: Results) -> dict[str, bool]:
    whole = results["peg-default-0"]
    without = {part: results[f"peg-default-no-{part}"] for part in ("novelty", "risk", "stuck")}
    rows = [whole, *without.values()]
    return {
        "Every row is near the ceiling": min(map(alone_share, rows)) >= NEARLY_ALL,
        "the intervals all overlap": _overlap(rows),
        "Being stuck is the rarest reason": (
            whole["stuck_requests"] < min(whole["novel_requests"], whole["risky_requests"])
        ),
        "leaving it out costs the most successes": all(
            alone_share(without["stuck"]) < alone_share(without[part])
            for part in ("novelty", "risk")
        ),
        "Novelty is the cheaper guide": (
            without["risk"]["supervisor_actions"] < without["novelty"]["supervisor_actions"]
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
    cable = results["cable-default-thrifty"]
    return {
        "The order is the paper's": all(place(ours, name) == place(theirs, name) for name in ours),
        "with a wider lead for `hg`": _lead(ours, "hg") > _lead(theirs, "hg"),
        "`bc` already succeeds every time": alone_share(results["cable-default-bc"]) == 1,
        "learning from images works": alone_share(cable) >= NEARLY_ALL,
        "`thrifty` keeps to its budget": _keeps_budget(cable),
        "Its first policy never failed": first_share(cable) == 1,
    }


def _overlap(runs: Iterable[Result]) -> bool:
    intervals = [success_interval(run["auto_successes"], run["auto_episodes"]) for run in runs]
    return max(low for low, _ in intervals) < min(high for _, high in intervals)


def _lead(scores: Mapping[str, int], name: str) -> int:
    return scores[name] - max(score for other, score in scores.items() if other != name)


def _keeps_budget(run: Result) -> bool:
    allowed = run["settings"]["alpha"] * (run["robot_actions"] + run["interventions"])
    return bool(abs(run["interventions"] - allowed) <= MAX_CREDIT + 1)
