"""Gives each participant a station of their own, in the order that they asked."""

import time

from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.outbox import Outbox
from thriftyweb.studies.live.session import Session, read_rows

# While someone waits, a station is taken from whoever has been gone, or done nothing, this long.
ABSENT_S, IDLE_S = 60.0, 300.0


class StationPool:
    def __init__(self) -> None:
        self._sessions: dict[int, Session] = {}
        self._stations: list[Outbox] = []
        self._line: list[Session] = []

    async def session_of(self, participant_id: int) -> Session:
        if participant_id not in self._sessions:
            # On the writing thread, so that it comes after an earlier session's last write.
            rows = await database.write(read_rows, participant_id)
            self._sessions.setdefault(participant_id, Session(*rows))
        return self._sessions[participant_id]

    def seated_at(self, station: Outbox) -> Session | None:
        return next((each for each in self._sessions.values() if each.station is station), None)

    def add_station(self, station: Outbox) -> None:
        self._stations.append(station)
        self.arrange()

    def remove_station(self, station: Outbox) -> None:
        if station in self._stations:
            self._stations.remove(station)
            if session := self.seated_at(station):
                session.clock()
                session.seat(None)
                self._line.insert(0, session)
                session.refresh()
            self.arrange()

    def forget(self, session: Session) -> None:
        self._sessions.pop(session.participant.pk, None)
        session.page, session.is_started = None, False
        session.seat(None)
        self.arrange()

    def arrange(self) -> None:
        """Call after anything that may change who wants a station, and at each ping."""
        for key, session in list(self._sessions.items()):
            if session.station and not session.trial:
                session.seat(None)
            if not session.page and not session.station:
                del self._sessions[key]
        wanting = [each for each in self._sessions.values() if each.is_started and not each.station]
        self._line = [each for each in dict.fromkeys(self._line + wanting) if each in wanting]
        while self._line and (station := self._free_station()):
            (session := self._line.pop(0)).seat(station)
            session.refresh()
        for ahead, session in enumerate(self._line):
            if session.ahead != ahead:
                session.ahead = ahead
                session.refresh()

    def _free_station(self) -> Outbox | None:
        if free := [station for station in self._stations if not self.seated_at(station)]:
            return free[0]
        for session in self._sessions.values():
            patience_s = IDLE_S if session.page else ABSENT_S
            if (station := session.station) and time.monotonic() - session.active_at > patience_s:
                session.clock()
                session.seat(None)
                session.is_started = False
                session.refresh()
                return station
        return None
