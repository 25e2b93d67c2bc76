"""The benchmark's tables and quoted figures, under the names that the manual's templates use."""

from collections.abc import Sequence
from statistics import fmean

from benchmarks.metaworld import runs
from benchmarks.metaworld.plan import ABLATION_TASKS, OTHER_TASKS, SEEDS, TUNING_TASKS, stages
from benchmarks.metaworld.records import Records
from benchmarks.metaworld.runs import FORM_LABELS, LABELS, NAMED, NOISY, OURS, STANDARD
from benchmarks.metaworld.summary import Group
from benchmarks.results.tables import NOTHING, markdown_table

_HEADS = ("Success alone", "Our lead", "Supervisor actions", "Interventions", "Robot steps", "Runs")


def figures(records: Records) -> dict[str, object]:
    ours = Group.of(records)
    named, nameless = (Group.of(records, forms=[form]) for form in FORM_LABELS)
    flawless = Group(records, tuple(r for r in ours.runs if _is_flawless(Group(records, (r,)))))
    scored = [records[run] for run in ours.runs if records[run]["risk_auroc"] is not None]
    return {
        "main": _comparison(
            {label: Group.of(records, forms=[f]) for f, label in FORM_LABELS.items()}
        ),
        "noisy": _comparison({FORM_LABELS[NAMED]: Group.of(records, variant=NOISY)}),
        "others": _comparison({FORM_LABELS[runs.NAMELESS]: Group.of(records, tasks=OTHER_TASKS)}),
        "headline": _headline(records),
        "by_task": _by_task(records),
        "ablations": _ablations(records),
        "named_share": f"{named.share():.1%}",
        "named_actions": f"{named.mean('supervisor_actions'):.0f}",
        "nameless_share": f"{nameless.share():.1%}",
        "nameless_actions": f"{nameless.mean('supervisor_actions'):.0f}",
        "aided": f"{ours.total('aided_successes')} of {ours.total('aided_episodes')}",
        "flawless_runs": len(flawless.runs),
        "flawless_interventions": f"{flawless.mean('interventions'):.1f}",
        "flawless_most": max(records[run]["interventions"] for run in flawless.runs),
        "scored_runs": len(scored),
        "risk_auroc": f"{fmean(row['risk_auroc'] for row in scored):.2f}",
        "novelty_auroc": f"{fmean(row['novelty_auroc'] for row in scored):.2f}",
        "tasks": len(TUNING_TASKS),
        "other_tasks": ", ".join(OTHER_TASKS),
        "seeds": len(SEEDS),
        "done": len(records),
        "planned": sum(map(len, stages())),
        "demonstrations": runs.DEMONSTRATIONS,
        "steps": f"{runs.STEPS:,}",
        "alpha": runs.ALPHA,
        "episodes": runs.EPISODES,
        "late_steps": runs.LATE_STEPS,
        "wrong_keys": f"{runs.WRONG_KEYS:.0%}",
    }


def _is_flawless(group: Group) -> bool:
    return group.share("first_successes") == 1


def _comparison(groups: dict[str, Group]) -> str:
    rows = []
    for form, ours in groups.items():
        first = _success(ours, "first_successes")
        rows.append([form, "the first policy", first, NOTHING, "0", "0", "0", str(len(ours.runs))])
        rows.append(["", f"**{LABELS[OURS]}**", *_cells(ours)])
        for method in (each for each in LABELS if each != OURS):
            if (other := ours.counterpart(method=method)).runs:
                rows.append(["", LABELS[method], *_cells(other, other.counterpart(method=OURS))])
    return markdown_table(("Form", "Method", *_HEADS), rows)


def _cells(group: Group, ours: Group | None = None) -> list[str]:
    lead, margin = ours.lead_over(group) if ours else (0, 0)
    return [
        _success(group),
        f"{100 * lead:+.1f} ± {100 * margin:.1f}".replace("-", "−") if ours else NOTHING,
        f"{group.mean('supervisor_actions'):,.0f}",
        f"{group.mean('interventions'):.1f}",
        f"{group.mean('robot_steps'):,.0f}",
        str(len(group.runs)),
    ]


def _success(group: Group, name: str = "auto_successes") -> str:
    low, high = group.interval(name)
    return f"{group.share(name):.1%} ({100 * low:.1f}–{100 * high:.1f})"


def _headline(records: Records) -> str:
    def row(label: str, group: Group) -> list[str]:
        success, _, actions, interventions, _, count = _cells(group)
        return [label, success, actions, interventions, count]

    ours = Group.of(records, forms=[NAMED])
    rows = [["the first policy", _success(ours, "first_successes"), "0", "0", str(len(ours.runs))]]
    rows += [row(label, ours.counterpart(method=method)) for method, label in LABELS.items()]
    return markdown_table(("With named parts", _HEADS[0], *_HEADS[2:4], _HEADS[5]), rows)


def _by_task(records: Records) -> str:
    def row(task: str) -> Sequence[str]:
        ours = Group.of(records, tasks=[task])
        others = (ours.counterpart(method=method) for method in LABELS)
        shares = [ours.share("first_successes"), *(group.share() for group in others)]
        return [task, *(f"{s:.0%}" for s in shares), f"{ours.mean('supervisor_actions'):,.0f}"]

    heads = ("Task", "the first policy", *LABELS.values(), "Our supervisor actions")
    return markdown_table(heads, map(row, TUNING_TASKS))


def _ablations(records: Records) -> str:
    variants = (*runs.ABLATIONS, runs.WITHOUT_RISK)
    groups = {v: Group.of(records, variant=v, tasks=ABLATION_TASKS) for v in variants}
    fullest = max(groups.values(), key=lambda group: len(group.runs))
    rows = [["the whole learner", *_cells(fullest.counterpart(variant=STANDARD))]]
    rows += [[name, *_cells(g, g.counterpart(variant=STANDARD))] for name, g in groups.items()]
    return markdown_table(("Learner", *_HEADS), rows)
