"""Picks out of the fleet's state the little that a page needs to call its supervisor."""

from robots.protocol import Calls, Fleet


def calls_for(username: str, fleet: Fleet) -> Calls:
    """Return the requests for help that are offered to this person."""
    robots = tuple(entry.robot for entry in fleet.queue if username in entry.offered_to)
    first = next((info for info in fleet.robots if info.id == robots[0]), None) if robots else None
    is_away = any(mate.is_away for mate in fleet.team if mate.username == username)
    return Calls(robots=robots, first=first, is_away=is_away)
