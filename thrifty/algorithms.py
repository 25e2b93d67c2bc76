"""Names the seven algorithms that the paper compares, and a baseline that asks at random."""

from thrifty._compat import StrEnum


class Algorithm(StrEnum):
    """An algorithm decides when a robot asks for help and when it takes control again."""

    THRIFTY = "thrifty"
    THRIFTY_NO_NOVELTY = "thrifty_no_novelty"
    THRIFTY_NO_RISK = "thrifty_no_risk"
    SAFE = "safe"
    LAZY = "lazy"
    HG = "hg"
    BC = "bc"
    RANDOM = "random"  # Only experiments may use this.

    @property
    def label(self) -> str:
        """Return the name that pages and charts show."""
        return _LABELS[self]

    @property
    def uses_alpha(self) -> bool:
        """Return whether the budget α governs how often it asks."""
        return self.uses_risk or self is Algorithm.THRIFTY_NO_RISK

    @property
    def uses_risk(self) -> bool:
        """Return whether it asks when failure looks likely."""
        return self in (Algorithm.THRIFTY, Algorithm.THRIFTY_NO_NOVELTY)

    @property
    def uses_classifier(self) -> bool:
        """Return whether it asks when a classifier expects the robot to act unlike a supervisor."""
        return self in (Algorithm.SAFE, Algorithm.LAZY)


# A live robot may run only these, since released clients refuse a message that names another.
PAPER_ALGORITHMS = (
    Algorithm.THRIFTY,
    Algorithm.THRIFTY_NO_NOVELTY,
    Algorithm.THRIFTY_NO_RISK,
    Algorithm.SAFE,
    Algorithm.LAZY,
    Algorithm.HG,
    Algorithm.BC,
)

_LABELS = {
    Algorithm.THRIFTY: "ThriftyDAgger",
    Algorithm.THRIFTY_NO_NOVELTY: "ThriftyDAgger without novelty",
    Algorithm.THRIFTY_NO_RISK: "ThriftyDAgger without risk",
    Algorithm.SAFE: "SafeDAgger",
    Algorithm.LAZY: "LazyDAgger",
    Algorithm.HG: "HG-DAgger",
    Algorithm.BC: "Behaviour cloning",
    Algorithm.RANDOM: "Asking at random",
}
