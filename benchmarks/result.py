"""What every benchmark reports."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Comparison:
    ours_ms: float
    baseline_ms: float
    details: dict[str, float | int | str] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        return self.baseline_ms / self.ours_ms
