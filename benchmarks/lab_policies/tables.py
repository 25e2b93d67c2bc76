"""The benchmark's tables and quoted figures, under the names that the manual's templates use."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, TypeAlias

from benchmarks.lab_policies import act, scripts
from benchmarks.lab_policies.runs import ACT, BLIND, FINE_TUNED, LABELS, TASKS, WHOLE, planned
from benchmarks.results.tables import markdown_table
from thrifty.metrics import success_interval

Rows: TypeAlias = Sequence[dict[str, Any]]


def figures(rows: Rows) -> dict[str, object]:
    shown = act.DEMONSTRATIONS.values()
    return {
        "outcomes": _outcomes(rows),
        "alarms": _alarms(rows),
        "recipe": _recipe(_fine_tuned(rows)),
        "recipe_options": act.RECIPE,
        "recipe_wins": _wins(_fine_tuned(rows)),
        "blind_share": f"{scripts.BLIND_SHARE:.0%}",
        "misjudged_cm": f"{100 * scripts.MISJUDGED_BY_M.max():.0f}",
        "act_demonstrations": f"{min(shown)} to {max(shown)}",
        "act_steps": act.STEPS,
        "done": len(rows),
        "planned": len(planned(list(LABELS))),
    }


def of(rows: Rows, policy: str, tasks: Sequence[str] = TASKS) -> Rows:
    return [row for row in rows if row["policy"] == policy and row["task"] in tasks]


def share(rows: Rows, successes: str, episodes: str = "auto_episodes") -> float:
    return _total(rows, successes) / _total(rows, episodes)


def _total(rows: Rows, name: str) -> float:
    return float(sum(row[name] for row in rows))


def _success(rows: Rows, successes: str, episodes: str = "auto_episodes") -> str:
    low, high = success_interval(int(_total(rows, successes)), int(_total(rows, episodes)))
    return f"{share(rows, successes, episodes):.0%} ({100 * low:.0f}–{100 * high:.0f})"


def _outcomes(rows: Rows) -> str:
    def cells(some: Rows) -> list[str]:
        return [
            _success(some, "first_successes"),
            _success(some, "auto_successes"),
            "{:.0f} of {:.0f}".format(
                _total(some, "corrected_successes"), _total(some, "first_successes")
            ),
            _success(some, "aided_successes", "aided_episodes"),
            f"{_total(some, 'supervisor_actions') / len(some):,.0f}",
            str(len(some)),
        ]

    table = []
    for policy, label in LABELS.items():
        table.append([f"**{label}**", "all", *cells(of(rows, policy))])
        if policy != WHOLE:
            table += [["", task, *cells(of(rows, policy, [task]))] for task in TASKS]
    heads = "Policy", "Task", "Alone at first", "Alone, corrected", "Corrected needlessly"
    return markdown_table((*heads, "With help", "Supervisor actions", "Runs"), table)


def _fine_tuned(rows: Rows) -> Rows:
    return [row | row[FINE_TUNED] for row in rows if FINE_TUNED in row]


def _recipe(rows: Rows) -> str:
    def row(label: str, some: Rows) -> list[str]:
        names = "first_successes", act.HELP, act.PLAIN, act.NOTHING
        actions = f"{_total(some, 'supervisor_actions') / len(some):,.0f}"
        return [label, *(_success(some, name) for name in names), actions, str(len(some))]

    groups = {"**all**": rows} | {task: of(rows, ACT, [task]) for task in TASKS}
    table = [row(label, some) for label, some in groups.items() if some]
    heads = "At first", "With the help", "With plain demonstrations", "With nothing new"
    return markdown_table(("Task", *heads, "Supervisor actions", "Runs"), table)


def _wins(rows: Rows) -> str:
    more = sum(row[act.HELP] > row[act.PLAIN] for row in rows)
    fewer = sum(row[act.HELP] < row[act.PLAIN] for row in rows)
    return f"better in {more} of the {len(rows)} runs, and worse in {fewer}"


def _alarms(rows: Rows) -> str:
    def row(label: str, gate: str, runs: Rows, prefix: str) -> list[str]:
        warned = [run for run in runs if run["caught"]]
        weights = [run[f"{prefix}caught"] for run in warned]
        return [
            label,
            gate,
            f"{_total(runs, f'{prefix}caught'):.0f} of {_total(runs, 'failures'):.0f}",
            f"{fmean([run[f'{prefix}warning_steps'] for run in warned], weights):.0f}",
            f"{_total(runs, f'{prefix}false_alarms'):.0f} of {_total(runs, 'successes'):.0f}",
        ]

    table = []
    for policy in (BLIND, ACT):
        runs = [run["alarms"] for run in of(rows, policy)]
        table += [row(LABELS[policy], "ours", runs, ""), row("", "at random", runs, "random_")]
    heads = "Failures caught", "Steps before the end", "False alarms in successes"
    return markdown_table(("Policy", "Gate", *heads), table)
