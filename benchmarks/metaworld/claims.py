"""Checks the manual's sentences about Meta-World, as `benchmarks.results.claims` does the rest."""

from benchmarks.metaworld.plan import ABLATION_TASKS, OTHER_TASKS, TUNING_TASKS
from benchmarks.metaworld.records import Records
from benchmarks.metaworld.runs import (
    ABLATIONS,
    ALONE,
    CLONING,
    FORMS,
    NOISY,
    OURS,
    RANDOM,
    STANDARD,
    WITHOUT_RISK,
)
from benchmarks.metaworld.summary import Group

FAR_FEWER = 1 / 3
SAVERS = "without patience", "with α as a quota", "imitating help that failed"


def claims(records: Records) -> dict[str, bool]:
    forms = [Group.of(records, forms=[form]) for form in FORMS]
    tasks = [Group.of(records, tasks=[task]) for task in TUNING_TASKS]
    noisy, others = Group.of(records, variant=NOISY), Group.of(records, tasks=OTHER_TASKS)

    def lead(group: Group, method: str) -> tuple[float, float]:
        other = group.counterpart(method=method)
        return other.counterpart(method=OURS).lead_over(other)

    def is_clearly_ahead(group: Group, method: str) -> bool:
        gap, margin = lead(group, method)
        return gap > margin

    def is_level_for_less(group: Group) -> bool:
        random = group.counterpart(method=RANDOM)
        return (
            sum(lead(group, RANDOM)) > 0
            and group.mean("supervisor_actions") < random.mean("supervisor_actions")
            and group.mean("interventions") < FAR_FEWER * random.mean("interventions")
        )

    def ablated(variant: str) -> tuple[Group, Group]:
        part = Group.of(records, variant=variant, tasks=ABLATION_TASKS)
        return part.counterpart(variant=STANDARD), part

    def takes_more_actions(variant: str) -> bool:
        whole, part = ablated(variant)
        return part.mean("supervisor_actions") > whole.mean("supervisor_actions")

    def changes_success(variant: str) -> bool:
        gap, margin = Group.lead_over(*ablated(variant))
        return abs(gap) > margin

    leads = {name: lead(task, CLONING)[0] for name, task in zip(TUNING_TASKS, tasks, strict=True)}
    return {
        "beats plain demonstrations at equal actions": all(
            is_clearly_ahead(form, CLONING) for form in forms
        ),
        "ahead of practising alone, by about as much as the margin of error": all(
            margin / 2 < gap < 2 * margin for gap, margin in (lead(form, ALONE) for form in forms)
        ),
        "comes from pick_place and stick_pull": (
            sum(leads[task] for task in ("pick_place", "stick_pull")) > sum(leads.values()) / 2
        ),
        "Only the relations make a clear difference to success": (
            list(filter(changes_success, (*ABLATIONS, WITHOUT_RISK))) == ["without relations"]
        ),
        "each save supervisor actions": all(map(takes_more_actions, SAVERS)),
        "Asking at random does no better, with more actions and far more interventions": all(
            map(is_level_for_less, forms)
        ),
        "No task ends clearly below its first policy": all(
            task.interval()[1] >= task.share("first_successes") for task in tasks
        ),
        "help added nothing on them": others.share() <= others.share("first_successes"),
        "The ranking holds": is_level_for_less(noisy)
        and all(lead(noisy, method)[0] > 0 for method in (CLONING, ALONE)),
    }
