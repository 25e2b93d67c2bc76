"""The tables of `signals` and `harder`, under the names that the template lab_checks.md uses."""

from pathlib import Path
from statistics import fmean

from benchmarks.lab_policies import harder, scripts, signals
from benchmarks.lab_policies.runs import ACT, BLIND, LABELS, PATH, SIGNALS, read_rows
from benchmarks.lab_policies.tables import Rows, _total
from benchmarks.results.tables import markdown_table

CANDIDATES = {
    "gate": "**the gate**: distance and progress",
    "distance": "distance alone, which is the gate without progress",
    "progress": "progress alone, which is the gate without distance",
    "chunks": "chunks alone",
    "gate_and_chunks": "the gate with chunks",
    "taught_gate": "**the gate after help**",
    "correction": "the correction alone",
    "taught_gate_and_correction": "the gate after help, with the correction",
}
CASES = {
    harder.UNLIKE: "unlike the supervisor",
    harder.INTERRUPTED: "the same, helped at random",
    harder.DRIFTING: "a drifting hand",
}


def figures(results: Path) -> dict[str, object]:
    others = read_rows(results / harder.PATH.name)
    return {
        "signals": _signals(_scored(results)),
        "harder": _harder(others),
        "harder_done": f"{len(others)} of the {len(harder.PLANNED)}",
        "chunk_margin": f"{signals.CHUNK_MARGIN:g}",
        "speed": f"{scripts.SPEED:.0%}",
        "higher_cm": f"{100 * scripts.HIGHER_BY_M:g}",
        "noise": scripts.NOISE,
        "chunk_steps": scripts.CHUNK_STEPS,
        "needless_alpha": harder.NEEDLESS_ALPHA,
        "drift_cm": f"{100 * scripts.DRIFT_SD_M:g}",
    }


def claims(results: Path) -> dict[str, bool]:
    """Return whether each claim of the template holds, under the words that make it."""
    rows = _scored(results)

    def gain(more: str, fewer: str, figure: str) -> float:
        return float(sum(row[more][figure] - row[fewer][figure] for row in rows if more in row))

    def only_adds_false_alarms(more: str, fewer: str) -> bool:
        return gain(more, fewer, "caught") == 0 and gain(more, fewer, "false_alarms") > 0

    return {
        "Chunks catch no failure that the gate misses, and add false alarms": (
            only_adds_false_alarms("gate_and_chunks", "gate")
        ),
        "So does the correction": only_adds_false_alarms(
            "taught_gate_and_correction", "taught_gate"
        ),
    }


def _scored(results: Path) -> Rows:
    return [row | row[SIGNALS] for row in read_rows(results / PATH.name) if SIGNALS in row]


def _signals(rows: Rows) -> str:
    def cells(runs: Rows) -> list[str]:
        def caught(prefix: str) -> str:
            return f"{_total(runs, f'{prefix}caught'):.0f}"

        def early(prefix: str) -> str:
            warned = [run for run in runs if run["caught"]]
            steps = [run[f"{prefix}warning_steps"] for run in warned]
            weights = [run[f"{prefix}caught"] for run in warned]
            return f"{fmean(steps, weights):.0f}" if warned else "–"

        def false(prefix: str) -> str:
            return f"{_total(runs, f'{prefix}false_alarms'):.0f}"

        return [f"{figure('')} ({figure('random_')})" for figure in (caught, early, false)]

    table = []
    for policy in (BLIND, ACT):
        if not (own := [row for row in rows if row["policy"] == policy]):
            continue
        failures, successes = (
            _total([r["gate"] for r in own], n) for n in ("failures", "successes")
        )
        label = f"{LABELS[policy]}: {failures:.0f} failures, {successes:.0f} successes"
        for name in (name for name in CANDIDATES if name in own[0]):
            table.append([label, CANDIDATES[name], *cells([row[name] for row in own])])
            label = ""
    heads = "Failures caught", "Steps before the end", "False alarms"
    return markdown_table(("Policy", "Asking on", *heads), table)


def _harder(rows: Rows) -> str:
    table = [
        [
            label,
            row["task"],
            "{first_successes} of {auto_episodes}".format(**row),
            "{auto_successes} of {auto_episodes}".format(**row),
            "{corrected_successes} of {first_successes}".format(**row),
            "{aided_successes} of {aided_episodes}".format(**row),
            str(row["interventions"]),
            str(row["supervisor_actions"]),
        ]
        for policy, label in CASES.items()
        for row in rows
        if row["policy"] == policy
    ]
    heads = "Alone at first", "Alone at the end", "Corrected needlessly", "With help"
    return markdown_table(("Policy", "Task", *heads, "Interventions", "Supervisor actions"), table)
