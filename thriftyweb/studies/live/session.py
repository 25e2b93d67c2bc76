"""Follows one participant through a study, and stores their progress after every change."""

import copy
import logging
import time
from typing import Any

import msgspec
from django.db import transaction
from django.utils import timezone

from robots.protocol import Act, Release, View
from robots.study.messages import Answer, Broke, Next, Question, Stage, Standing, Take
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.outbox import Outbox
from thriftyweb.studies import survey
from thriftyweb.studies.concentration import PRACTICE_CARDS, STUDY_CARDS, Game
from thriftyweb.studies.live.play import Play
from thriftyweb.studies.live.screen import screen_of
from thriftyweb.studies.models import MAX_TICKS, Participant, Trial

logger = logging.getLogger(__name__)

FIRST_TRIAL = 2  # The position after consent and the practice game.
PRACTICE_ACTIONS = 5  # Before a practice may be finished.
MAX_SILENCE_S = 2.5  # A page pings each second. Longer is a dropped link, and not counted.
MAX_DELAYS = 3600
_OF_PARTICIPANT = ("position", "answers", "finished_at")
_OF_TRIAL = (
    *("inputs", "ticks", "robots", "pairs", "human_s", "total_s"),
    *("delays_ms", "breaks", "finished_at"),
)


def read_rows(participant_id: int) -> tuple[Participant, list[Trial]]:
    participant = Participant.objects.select_related("study").get(pk=participant_id)
    return participant, list(participant.trials.select_related("condition"))


class Session:
    def __init__(self, participant: Participant, trials: list[Trial]) -> None:
        self.page: Outbox | None = None
        self.station: Outbox | None = None
        self.play: Play | None = None
        self.is_started = False  # They have asked for this trial's robots, on this connection.
        self.ahead = 0
        self.trouble = ""
        self.active_at = self._clocked_at = time.monotonic()
        self.take_up(participant, trials)

    def take_up(self, participant: Participant, trials: list[Trial]) -> None:
        self.participant, self.study, self.trials = participant, participant.study, trials
        self.game = msgspec.convert(participant.game, Game | None) or self._deal()

    @property
    def trial(self) -> Trial | None:
        index = self.participant.position - FIRST_TRIAL
        return self.trials[index] if 0 <= index < len(self.trials) else None

    @property
    def stage(self) -> Stage:
        if trial := self.trial:
            return "round" if trial.round else "practice"
        if self.participant.position < FIRST_TRIAL:
            return "cards" if self.participant.position else "consent"
        return "done" if self.participant.finished_at else "ratings"

    @property
    def is_running(self) -> bool:
        return bool(self.page and self.is_started and self.play and self.play.standing)

    @property
    def questions(self) -> list[Question]:
        rounds = [trial.condition.is_human_gated for trial in self.trials if trial.round]
        return survey.questions(self.study.has_full_tlx, rounds)

    @property
    def may_proceed(self) -> bool:
        if trial := self.trial:
            driven = sum(counts["supervisor_actions"] for counts in trial.robots)
            return not trial.round and driven >= PRACTICE_ACTIONS
        if self.stage == "ratings":
            return all(question.id in self.participant.answers for question in self.questions)
        return self.stage == "cards" and bool(self.game and self.game.is_won)

    def attach(self, page: Outbox | None) -> None:
        """Switch to a new page, or to none. The robots pause until the person starts them again."""
        if self.is_started and (trial := self.trial) and trial.ticks:
            trial.breaks += 1
            self._save(trial)
        if self.play:
            self.play.end_turn(None, "driver_left")
        self.page, self.is_started, self.active_at = page, False, time.monotonic()
        self.refresh()

    def seat(self, station: Outbox | None) -> None:
        if self.play:
            self.play.end_turn(self.page, "robot_left")
        self.station, self.play = station, None
        self.active_at = time.monotonic()

    def refresh(self, with_frames: bool = False) -> None:
        if self.is_started and self.station and not self.play and (trial := self.trial):
            self.play = Play(self.study, trial, self.station)
        if not self.page:
            return
        self.page.put_state(screen_of(self))
        if self.is_running and self.play:
            self.play.grant(self.page)
            if with_frames:
                self.play.show(self.page)

    def clock(self) -> None:
        """Add the time so far to the trial. Call this before it starts, stops or changes hands."""
        earlier, self._clocked_at = self._clocked_at, time.monotonic()
        if self.is_running and (trial := self.trial):
            seconds = min(self._clocked_at - earlier, MAX_SILENCE_S)
            trial.total_s += seconds
            trial.human_s += seconds if self.play and self.play.held else 0

    # From the page.

    def proceed(self) -> None:
        if self.may_proceed:
            self._advance()

    def drive(self, message: Act | Release | Next | Take) -> None:
        if self.is_running and self.play:
            self.play.offer(message)

    def flip(self, card: int) -> None:
        is_free = self.is_running and self.play and not self.play.held
        if self.game and (is_free or self.stage == "cards"):
            if self.game.flip(card) and (trial := self.trial):
                trial.pairs += 1
                self.game = self._deal() if self.game.is_won else self.game
            self._save(self.trial)

    def answer(self, answer: Answer) -> None:
        choices = {question.id: len(question.choices) for question in self.questions}
        if self.stage == "ratings" and answer.value < choices.get(answer.question, 0):
            self.participant.answers[answer.question] = answer.value
            self._save(None)

    def note_delay(self, milliseconds: float) -> None:
        if self.is_running and (trial := self.trial) and len(trial.delays_ms) < MAX_DELAYS:
            trial.delays_ms.append(round(milliseconds, 1))

    # From the station.

    def hear(self, message: Standing | Broke) -> None:
        if not (self.play and self.play.run == message.run and (trial := self.trial)):
            return
        self.clock()
        if isinstance(message, Broke):
            logger.error("The robots of %s, %s failed: %s", self.study, trial, message.cause)
            self.trouble = "The robots stopped. Try again, and if that fails tell the researcher."
            self.seat(self.station)
            self.is_started = False
        else:
            if not self.play.standing:
                self.active_at = time.monotonic()  # They have only been waiting.
            self.play.settle(message, self.page)
            if trial.ticks >= (self.study.ticks if trial.round else MAX_TICKS):
                self._advance()
            else:
                self._save(trial)
                self.play.offer_early_choices()
        self.refresh()

    def see(self, view: View, pictures: list[bytes]) -> None:
        if self.play and self.play.standing:
            self.play.keep_frame(view, pictures)
            if self.is_running and self.page:
                self.play.show(self.page, view.robot)

    def _advance(self) -> None:
        if trial := self.trial:
            trial.finished_at = timezone.now()
        elif self.stage == "ratings":
            self.participant.finished_at = timezone.now()
        if self.play:
            self.play.end_turn(self.page, "interrupted")
        self.participant.position += 1
        self.play, self.is_started, self.game = None, False, self._deal()
        self._save(trial)

    def _deal(self) -> Game | None:
        if trial := self.trial:
            size = STUDY_CARDS if trial.round else PRACTICE_CARDS
            return None if trial.condition.is_human_gated else Game.dealt(size)
        return Game.dealt(PRACTICE_CARDS) if self.stage == "cards" else None

    def _save(self, trial: Trial | None) -> None:
        """Store the progress in the background, so no frame waits. A deleted row stays deleted."""
        own = _copied(self.participant, _OF_PARTICIPANT) | {"game": msgspec.to_builtins(self.game)}
        played = (trial.pk, _copied(trial, _OF_TRIAL)) if trial else (0, {})
        database.write(_write, self.participant.pk, own, *played).add_done_callback(self._check)

    def _check(self, written: Any) -> None:
        if not written.cancelled() and (error := written.exception()):
            logger.error("Cannot store the progress of %s: %s", self.study, error)


def _copied(row: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: copy.copy(getattr(row, name)) for name in names}


@transaction.atomic
def _write(participant: int, own: dict[str, Any], trial: int, played: dict[str, Any]) -> None:
    Participant.objects.filter(pk=participant).update(**own)
    if played:
        Trial.objects.filter(pk=trial).update(**played)
