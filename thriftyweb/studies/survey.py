"""The questions after the last round, and their scores. The scales are those of Hart and
Staveland's NASA Task Load Index."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean

from robots.study.messages import Question

SCALES = {
    "mental_demand": "How much thinking, looking and remembering did it take?",
    "physical_demand": "How much did it ask of your hands and body?",
    "temporal_demand": "How much did you feel pressed for time?",
    "performance": "How far did you fall short of what you were asked to do?",
    "effort": "How hard did you work for your result?",
    "frustration": "How annoyed, stressed or discouraged did you feel?",
}
PAPERS_SCALES = ("mental_demand", "frustration")
_PAIRS = list(combinations(SCALES, 2))


def scales(is_full: bool) -> Sequence[str]:
    return tuple(SCALES) if is_full else PAPERS_SCALES


def points(is_full: bool) -> range:
    return range(0, 101, 5) if is_full else range(1, 6)


def title(scale: str) -> str:
    return scale.replace("_", " ").capitalize()


def questions(is_full: bool, are_human_gated: Sequence[bool]) -> list[Question]:
    asked = [
        Question(
            id=f"{number}:{scale}",
            heading=f"Round {number}: you {'watched the robots' if watched else 'played cards'}",
            text=f"{title(scale)}. {SCALES[scale]}",
            choices=tuple(map(str, points(is_full))),
            ends=("Perfect", "Failure") if scale == "performance" else ("Very low", "Very high"),
        )
        for number, watched in enumerate(are_human_gated, start=1)
        for scale in scales(is_full)
    ]
    return asked + [
        Question(
            id=":".join(pair),
            heading="Over all rounds, which added more to your workload?",
            text=" or ".join(map(title, pair)),
            choices=tuple(map(title, pair)),
            ends=(),
        )
        for pair in (_PAIRS if is_full else ())
    ]


def columns(is_full: bool) -> list[str]:
    return [*scales(is_full), *(("raw_tlx", "weighted_tlx") if is_full else ())]


def scores(is_full: bool, answers: Mapping[str, int], round_number: int) -> dict[str, float]:
    """Return one round's ratings and TLX scores. Every question must have been answered."""
    rated: dict[str, float] = {
        scale: points(is_full)[answers[f"{round_number}:{scale}"]] for scale in scales(is_full)
    }
    if not is_full:
        return rated
    weighted = fmean(rated[pair[answers[":".join(pair)]]] for pair in _PAIRS)
    return rated | {"raw_tlx": fmean(rated.values()), "weighted_tlx": weighted}
