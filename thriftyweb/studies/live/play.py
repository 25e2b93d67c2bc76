"""Runs one trial on a station, and decides which of the participant's inputs may come next."""

import time
from collections import deque
from typing import cast
from uuid import UUID, uuid4

import msgspec

from robots.protocol import Act, Ending, Granted, LeaseEnded, Release, View, pack_frame
from robots.study.lockstep import Input
from robots.study.messages import Apply, Begin, Next, Standing, Take
from thrifty.algorithms import Algorithm
from thriftyweb.fleet.live.outbox import Outbox
from thriftyweb.studies.models import Study, Trial

EARLIEST_SHARE = 0.5  # Of a tick's length. The page keeps the pace, through an uneven network.
MAX_INPUTS = 12_000
MAX_EARLY_CHOICES = 8


class Play:
    def __init__(self, study: Study, trial: Trial, station: Outbox) -> None:
        self.standing: Standing | None = None  # None while the station sets the robots up.
        self.run = uuid4()
        self._study, self._trial, self._station = study, trial, station
        self._pending: Input | None = None
        self._early_choices: deque[Release | Take] = deque(maxlen=MAX_EARLY_CHOICES)
        self._lease: UUID | None = None
        self._frames: dict[int, tuple[View, list[bytes]]] = {}
        self._passed_at = 0.0
        always_asks = not trial.round and not trial.condition.is_human_gated
        station.put(
            Begin(
                run=self.run,
                rules=msgspec.structs.replace(study.rules, robots=1)
                if always_asks
                else study.rules,
                algorithm=Algorithm(trial.condition.algorithm),
                condition=trial.condition_id,
                seed=trial.seed,
                always_asks=always_asks,
                inputs=msgspec.convert(trial.inputs, list[Input]),
            )
        )

    @property
    def held(self) -> int | None:
        """The number of the robot that the participant drives, counted from 1, or None."""
        return self.standing.queue[0] + 1 if self.standing and self.standing.queue else None

    def offer(self, message: Act | Release | Next | Take) -> None:
        """Pass an input to the station, unless it is late, repeated or out of turn."""
        if self._pending:
            # A person presses these whenever they like, and the page sends them only once.
            if isinstance(message, Release | Take):
                self._early_choices.append(message)
        elif self.standing and len(self._trial.inputs) < MAX_INPUTS:
            self._pending = self._as_input(message, self.standing)
            if self._pending:
                self._station.put(Apply(run=self.run, input=self._pending))

    def offer_early_choices(self) -> None:
        while self._early_choices and not self._pending:
            self.offer(self._early_choices.popleft())

    def _as_input(self, message: Act | Release | Next | Take, now: Standing) -> Input | None:
        may_choose, held = self._trial.condition.is_human_gated, self.held
        shown = self._frames[held][0] if held in self._frames else None
        match message:
            case Next() if not held and message.tick == now.ticks:
                if time.monotonic() - self._passed_at >= EARLIEST_SHARE * self._study.tick_s:
                    self._passed_at = time.monotonic()
                    return Input("tick")
            case Take() if may_choose and not held and 0 < message.robot <= len(now.robots):
                return Input("take", message.robot - 1)
            case Act() if shown and (message.lease, message.step) == (self._lease, shown.step):
                if len(message.action) == self._study.rules.task().action_size:
                    return Input("tick", action=tuple(message.action))
            case Release(choice="give_up") if message.lease == self._lease:
                return Input("give_up")
            case Release(choice="hand_back") if may_choose and message.lease == self._lease:
                return Input("hand_back")
        return None

    def settle(self, standing: Standing, page: Outbox | None) -> None:
        """Put the station's answer on record in the trial, and pass the turn on."""
        trial, given = self._trial, self._pending
        if given:
            trial.inputs = [*trial.inputs, msgspec.to_builtins(given)]
        trial.ticks, trial.robots = standing.ticks, msgspec.to_builtins(standing.robots)
        if self.standing and self.standing.turns != standing.turns:
            handed_back = given and given.kind == "hand_back"
            self.end_turn(
                page, standing.last_outcome or ("handed_back" if handed_back else "ceded")
            )
        self.standing, self._pending, self._frames = standing, None, {}

    def end_turn(self, page: Outbox | None, ending: str) -> None:
        if self._lease and page:
            page.put(LeaseEnded(lease=self._lease, ending=cast(Ending, str(ending))))
        self._lease = None

    def grant(self, page: Outbox) -> None:
        if self.held and not self._lease:
            self._lease = uuid4()
            is_own_choice = self._trial.condition.is_human_gated
            purpose = "takeover" if is_own_choice else "help"
            page.put(Granted(lease=self._lease, robot=self.held, purpose=purpose))  # type: ignore[arg-type]

    def keep_frame(self, view: View, pictures: list[bytes]) -> None:
        self._frames[view.robot] = view, pictures

    def show(self, page: Outbox, only: int | None = None) -> None:
        for robot, (view, pictures) in self._frames.items():
            if only in (None, robot):
                leased = msgspec.structs.replace(
                    view, lease=self._lease if robot == self.held else None
                )
                page.put_frame(robot, pack_frame(leased, pictures))
