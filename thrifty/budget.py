"""Keeps a robot's rate of requests at α, whatever its scores do."""

from thrifty._compat import StrEnum

# The balance counts requests: each step in control earns α of one, and asking spends one.
MAX_DEBT = 4  # This caps bursts: a request that would go further into debt is not made.
STUCK_RESERVE = 2  # This much of the debt is kept for a stuck robot, which surely needs help.
MAX_CREDIT = 6  # With this much unspent, any score is high enough.


class BudgetMode(StrEnum):
    """A mode says how the budget α limits a robot's requests for help."""

    TOTAL = "total"  # α is requests per step in control, for all reasons together.
    PAPER = "paper"  # Each score asks above its own (1 − α) quantile, with no feedback.
    CEILING = "ceiling"  # It asks only when it expects help to be worth it, and at most at α.


class Budget:
    """Counts one robot's requests against α, across its episodes and policy versions."""

    def __init__(self, alpha: float, mode: BudgetMode = BudgetMode.TOTAL) -> None:
        self.alpha, self.mode, self.balance = 0.0, mode, 0.0
        self.change(alpha, mode)

    def change(self, alpha: float, mode: BudgetMode) -> None:
        """Set α and the mode. If either changes, the balance starts again from zero."""
        if not 0 <= alpha <= 1:
            raise ValueError(f"α must be in [0, 1], not {alpha}.")
        if (alpha, mode) != (self.alpha, self.mode):
            self.alpha, self.mode, self.balance = alpha, mode, 0.0

    @property
    def tail(self) -> float:
        """Return the share of each score's usual values that should now bring a request."""
        if self.mode is BudgetMode.PAPER or self.alpha in (0, 1):
            return self.alpha
        if self.balance - 1 < STUCK_RESERVE - MAX_DEBT:
            return 0.0
        # The curve is gentle near zero, so that the scores choose the moments, and then steep.
        fullness = min(self.balance / MAX_CREDIT, 1)
        pressure = (fullness + 2 * fullness**3) / 3
        return float((self.alpha / 2) ** (1 - pressure))

    @property
    def can_ask(self) -> bool:
        """Return whether one more request would keep the robot within α, but for a short burst."""
        return self.alpha > 0 and self.balance - 1 >= -MAX_DEBT

    @property
    def can_ask_when_stuck(self) -> bool:
        """Return whether a stuck robot may ask. It never may in the paper's mode."""
        return self.mode is not BudgetMode.PAPER and self.can_ask

    def count_step(self, asked: bool) -> None:
        """Update the balance. Call this once for each step on which the robot was in control."""
        balance = self.balance + self.alpha - asked
        # Broken scores ask regardless, and hand-backs forbid asking: neither may pile up.
        self.balance = min(max(balance, -MAX_DEBT), MAX_CREDIT + 1)
