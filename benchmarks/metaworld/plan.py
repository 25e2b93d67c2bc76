"""Every run of the benchmark, the most telling first."""

from itertools import product

from benchmarks.metaworld.runs import (
    ABLATIONS,
    ALONE,
    CLONING,
    FORMS,
    NAMED,
    NAMELESS,
    NOISY,
    OURS,
    RANDOM,
    WITHOUT_RISK,
    Run,
)

TUNING_TASKS = (
    "assembly",
    "bin_picking",
    "box_close",
    "coffee_pull",
    "hammer",
    "peg_insert_side",
    "pick_place",
    "shelf_place",
    "stick_pull",
    "sweep_into",
)
# Every fourth of Meta-World's other forty, in alphabetical order.
OTHER_TASKS = (
    "basketball",
    "button_press_wall",
    "disassemble",
    "door_unlock",
    "faucet_open",
    "handle_pull",
    "pick_out_of_hole",
    "plate_slide_back_side",
    "push_wall",
    "stick_push",
)
# Where the first policy fails often enough for a part of the learner to make a difference.
ABLATION_TASKS = ("bin_picking", "box_close", "peg_insert_side", "stick_pull", "sweep_into")
SEEDS = (20, 21, 22)  # None was used in tuning.


def stages() -> list[list[Run]]:
    """Plain demonstrations come a stage after ours, whose supervisor actions they are given."""

    def main(method: str) -> list[Run]:
        return [Run(t, form, seed, method) for seed, form, t in product(SEEDS, FORMS, TUNING_TASKS)]

    def noisy(method: str) -> list[Run]:
        return [Run(task, NAMED, SEEDS[0], method, NOISY) for task in TUNING_TASKS]

    def others(method: str) -> list[Run]:
        return [Run(task, NAMELESS, SEEDS[0], method) for task in OTHER_TASKS]

    ablations = product((*ABLATIONS, WITHOUT_RISK), ABLATION_TASKS)
    return [
        [*noisy(OURS), *main(OURS), *others(OURS)],
        [*main(CLONING), *noisy(CLONING), *others(CLONING), *noisy(RANDOM), *main(RANDOM)],
        [Run(task, NAMED, SEEDS[0], OURS, variant) for variant, task in ablations],
        [*main(ALONE), *noisy(ALONE)],
    ]
