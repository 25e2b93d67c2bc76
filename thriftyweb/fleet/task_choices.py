"""The tasks that a new robot can be given. Nothing here imports a simulator or a lab's code."""

from collections.abc import Collection
from difflib import get_close_matches

from django.core.exceptions import ValidationError

from robots.tasks import TASKS, names
from thriftyweb.fleet.models import Robot
from thriftyweb.training.models import TaskState

# A test compares these with what robosuite and Gymnasium register.
ROBOSUITE_ENVIRONMENTS = (
    *("Lift", "Stack", "Door", "Wipe", "ToolHang"),
    *(f"NutAssembly{kind}" for kind in ("", "Single", "Square", "Round")),
    *(f"PickPlace{kind}" for kind in ("", "Single", "Milk", "Bread", "Cereal", "Can")),
)
ROBOSUITE_ARMS = ("Panda", "Sawyer", "UR5e", "IIWA", "Jaco", "Kinova3", "XArm7")
GYMNASIUM_IDS = (
    *("Pendulum-v1", "MountainCarContinuous-v0", "Reacher-v5", "Pusher-v5"),
    *("InvertedPendulum-v5", "InvertedDoublePendulum-v5", "Swimmer-v5", "Hopper-v5"),
    *("Walker2d-v5", "HalfCheetah-v5", "Ant-v5", "Humanoid-v5", "HumanoidStandup-v5"),
)
LIKENESS = 0.85  # Two names that are this much alike are probably meant to be the same.
_PREFIXES = (names.ROBOSUITE, names.GYMNASIUM, names.DATASET)


def simulated_tasks() -> dict[str, list[str]]:
    """Return the names of the tasks that the server can simulate, under headings."""
    groups = {
        "Built in": [name for name, task in TASKS.items() if task.make_env],
        "Installed packages": list(names.installed()),
        "Gymnasium": [names.GYMNASIUM + each for each in GYMNASIUM_IDS],
        **{
            f"robosuite, with a {arm} arm": [
                f"{names.ROBOSUITE}{environment}:{arm}" for environment in ROBOSUITE_ENVIRONMENTS
            ]
            for arm in ROBOSUITE_ARMS
        },
    }
    described = TaskState.objects.filter(description__isnull=False, deletion=None).order_by("task")
    own = [
        name
        for name in described.values_list("task", flat=True)
        if name.startswith((names.ROBOSUITE, names.GYMNASIUM)) and may_import(name)
    ]
    others = {title: [each for each in tasks if each not in own] for title, tasks in groups.items()}
    ordered = {"Built in": groups["Built in"], "In use here": own, **others}
    return {title: tasks for title, tasks in ordered.items() if tasks}


def may_import(name: str) -> bool:
    """Return False for a task that names a module, unless a command on the server has named it."""
    return not names.names_a_module(name) or TaskState.of(name).is_trusted


def check_simulated(name: str) -> None:
    """Raise `ValidationError`, with the nearest match, unless the server can simulate the task."""
    known = [each for tasks in simulated_tasks().values() for each in tasks]
    if name in known or _is_in_gymnasium(name):
        return
    if names.names_a_module(name):
        advice = "It names a module, so first run `thriftyweb add_robot` with it on the server."
    elif name.startswith(names.DATASET) or name in TASKS:
        advice = "It has no simulator, so connect a robot of your own."
    elif nearest := _nearest(name, known, likeness=0.6):
        advice = f"Did you mean {nearest}?"
    else:
        advice = "Choose one from the list under Manage → Robots."
    raise ValidationError(f"The server cannot simulate {name[:120]!r}. {advice}")


def probably_meant(name: str) -> str | None:
    """Return the known task of which this name looks like a misspelling, if there is one."""
    known = {each for tasks in simulated_tasks().values() for each in tasks}
    known.update(TASKS, Robot.objects.values_list("task", flat=True))
    known.update(TaskState.objects.filter(deletion=None).values_list("task", flat=True))
    if name in known or _is_in_gymnasium(name):
        return None
    return _nearest(name, known, LIKENESS)


def _nearest(name: str, known: Collection[str], likeness: float) -> str | None:
    """Compare without case, and without a shared prefix, which would make all names look alike."""
    kind = next((each for each in _PREFIXES if name.startswith(each)), "")
    by_rest = {each.removeprefix(kind).lower(): each for each in known if each.startswith(kind)}
    rest = name.removeprefix(kind).lower()[: names.MAX_CHARACTERS]
    return next((by_rest[each] for each in get_close_matches(rest, by_rest, 1, likeness)), None)


def _is_in_gymnasium(name: str) -> bool:
    if not name.startswith(names.GYMNASIUM):
        return False
    from gymnasium import registry  # It holds only names, but takes a moment to import.

    return name.removeprefix(names.GYMNASIUM) in registry
