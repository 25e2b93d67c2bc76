"""Builds the message that tells a participant's page what to show."""

from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from robots.protocol import TaskInfo
from robots.study.messages import Screen
from thriftyweb.studies.models import Trial

if TYPE_CHECKING:
    from thriftyweb.studies.live.session import Session


def screen_of(session: "Session") -> Screen:
    participant = session.participant
    parts: dict[str, Any] = {}
    if trial := session.trial:
        parts |= _of_trial(session, trial)
    # Not while it is paused or locked, or the cards could be studied at leisure.
    is_playable = session.stage == "cards" or (session.is_running and not parts["queue"])
    if game := session.game:
        faces = game.faces if is_playable else (None,) * len(game.cards)
        parts |= {"faces": faces, "found": tuple(game.found)}
    if session.stage == "ratings":
        answers = participant.answers
        parts["questions"] = tuple(replace(q, answer=answers.get(q.id)) for q in session.questions)
    return Screen(
        code=participant.code,
        position=participant.position,
        stage=session.stage,
        task=TaskInfo.of(session.study.rules.task()),
        may_proceed=session.may_proceed,
        rounds=sum(bool(each.round) for each in session.trials),
        **parts,
    )


def _of_trial(session: "Session", trial: Trial) -> dict[str, Any]:
    standing = session.play.standing if session.play and session.is_running else None
    waits = "loading" if session.station else "queued"
    return {
        "round": trial.round,
        "is_human_gated": trial.condition.is_human_gated,
        "pace": "running" if standing else waits if session.is_started else "paused",
        "ahead": session.ahead,
        "trouble": session.trouble,
        "tick": trial.ticks,
        "ticks": session.study.ticks,
        "tick_s": session.study.tick_s,
        "robots": session.study.robots,
        "queue": tuple(index + 1 for index in standing.queue) if standing else (),
        "successes": sum(counts["successes"] for counts in trial.robots),
        "pairs": trial.pairs,
    }
