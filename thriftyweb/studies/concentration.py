"""The memory game that distracts a participant. A card's face is sent only once it is turned."""

import secrets

from msgspec import Struct, field

PRACTICE_CARDS, STUDY_CARDS = 12, 24


class Game(Struct):
    cards: list[int]
    found: list[int] = field(default_factory=list)
    turned: list[int] = field(default_factory=list)  # Two stay up until the next is turned.

    @classmethod
    def dealt(cls, size: int) -> "Game":
        return cls(secrets.SystemRandom().sample(2 * list(range(size // 2)), size))

    @property
    def is_won(self) -> bool:
        return len(self.found) == len(self.cards)

    @property
    def faces(self) -> tuple[int | None, ...]:
        shown = {*self.found, *self.turned}
        return tuple(face if card in shown else None for card, face in enumerate(self.cards))

    def flip(self, card: int) -> bool:
        """Turn a card over, and return whether that made a pair."""
        if card >= len(self.cards) or card in self.found or self.turned == [card]:
            return False
        self.turned = [*self.turned, card] if len(self.turned) == 1 else [card]
        if len(self.turned) == 1 or self.cards[self.turned[0]] != self.cards[card]:
            return False
        self.found, self.turned = self.found + self.turned, []
        return True
