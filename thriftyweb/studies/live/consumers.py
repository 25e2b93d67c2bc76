"""A participant's socket, which their link opens, and a station's."""

import time

from django.db import Error as DatabaseError
from msgspec import structs

from robots import protocol
from robots.protocol import FrameAck, Ping, Problem
from robots.study import messages
from robots.study.messages import Answer, Flip, Proceed, Start, Withdraw
from thrifty.errors import ThriftyError
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.consumer import LiveConsumer, RefusedError
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.studies import enrolment
from thriftyweb.studies.live.screen import screen_of
from thriftyweb.studies.live.session import Session, read_rows
from thriftyweb.studies.live.station_pool import StationPool
from thriftyweb.studies.models import Participant, Station


class ParticipantConsumer(LiveConsumer):
    incoming = messages.FromParticipant
    session: Session | None = None

    def __init__(self, pool: StationPool) -> None:
        super().__init__()
        self.pool = pool

    async def identify(self, credentials: Credentials) -> bool:
        secret = self.scope["url_route"]["kwargs"]["secret"]
        participant = await database.read(Participant.with_link, secret)
        if not participant or enrolment.why_not_now(participant):
            return False
        self._participant_id = participant.pk
        return True

    async def connect(self) -> None:
        await super().connect()
        if self._chores:  # It was let in.
            try:
                self.session = await self.pool.session_of(self._participant_id)
            except (DatabaseError, Participant.DoesNotExist):
                self.outbox.close(protocol.CLOSE_TRY_AGAIN)
                return
            if self.session.page:
                self.session.page.close(protocol.CLOSE_REPLACED)
            self.session.clock()
            self.session.attach(self.outbox)

    def leave(self) -> None:
        if self.session and self.session.page is self.outbox:
            self.session.clock()
            self.session.attach(None)
            self.pool.arrange()

    async def handle(self, message: messages.FromParticipant) -> None:
        if not (session := self.session) or session.page is not self.outbox:
            return
        session.clock()
        match message:
            case FrameAck():
                if self.outbox.acknowledge(message.robot):
                    self.forgive_message()
            case Ping():
                self.answer_ping(message)
                if message.round_trip_ms is not None:
                    session.note_delay(message.round_trip_ms)
                self.pool.arrange()
            case Proceed() | Start() | Flip() | Answer() | Withdraw():
                session.active_at = time.monotonic()
                try:
                    await self._change(session, message)
                except (ThriftyError, DatabaseError) as error:
                    raise RefusedError(Problem(code="unavailable", detail=str(error))) from error
                self.pool.arrange()
                session.refresh(with_frames=isinstance(message, Start))
            case _:
                session.active_at = time.monotonic()
                session.drive(message)

    async def _change(
        self, session: Session, message: Proceed | Start | Flip | Answer | Withdraw
    ) -> None:
        participant = session.participant
        match message:
            case Flip():
                session.flip(message.card)
            case Answer():
                session.answer(message)
            case Withdraw():
                await database.write(enrolment.withdraw, participant.pk)
                self.outbox.put(structs.replace(screen_of(session), stage="withdrawn"))
                self.pool.forget(session)
            case _ if message.position != participant.position:
                pass
            case Start():
                session.is_started, session.trouble = session.trial is not None, ""
            case Proceed() if session.stage == "consent":
                await database.write(enrolment.consent, participant.pk)
                session.take_up(*await database.write(read_rows, participant.pk))
            case Proceed():
                session.proceed()


class StationConsumer(LiveConsumer):
    incoming = messages.FromStation

    def __init__(self, pool: StationPool) -> None:
        super().__init__()
        self.pool = pool

    async def identify(self, credentials: Credentials) -> bool:
        return bool(await database.read(Station.with_token, credentials.token or ""))

    def join(self) -> None:
        self.pool.add_station(self.outbox)

    def leave(self) -> None:
        self.pool.remove_station(self.outbox)

    async def handle(self, message: messages.FromStation) -> None:
        if session := self.pool.seated_at(self.outbox):
            session.hear(message)
            self.pool.arrange()

    def handle_binary(self, data: bytes) -> None:
        if session := self.pool.seated_at(self.outbox):
            session.see(*protocol.unpack_frame(data))
