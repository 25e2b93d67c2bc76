"""The default keys and gamepad controls, for a task that names none of its own."""

from collections.abc import Sequence

from robots.tasks.spec import Axis, Direction

# Negative and positive. The page keeps B, G, H, K, M, N, P, T, U, V, X and Y for itself.
_KEYS = [
    (("KeyA", "ArrowLeft"), ("KeyD", "ArrowRight")),
    (("KeyS", "ArrowDown"), ("KeyW", "ArrowUp")),
    *(((f"Key{minus}",), (f"Key{plus}",)) for minus, plus in ("FR", "QE", "ZC", "JL", "IO")),
    *(((f"Digit{minus}",), (f"Digit{plus}",)) for minus, plus in ("12", "34", "56", "78", "90")),
]
_PAD = [
    ("axis0-", "axis0+"),
    ("axis1+", "axis1-"),
    ("axis3+", "axis3-"),
    ("axis2-", "axis2+"),
    ("button14", "button15"),
    ("button13", "button12"),
]


def plain_axes(names: Sequence[str]) -> tuple[Axis, ...]:
    """Return an axis for each name. The first twelve get keys, and the rest only buttons."""
    return tuple(map(_axis, range(len(names)), names))


def numbered_axes(count: int) -> tuple[Axis, ...]:
    """Return axes named "Action 1", "Action 2" and so on, with the default keys."""
    return plain_axes([f"Action {number}" for number in range(1, count + 1)])


def _axis(index: int, name: str) -> Axis:
    keys = _KEYS[index] if index < len(_KEYS) else ((), ())
    pad = _PAD[index] if index < len(_PAD) else ("", "")
    return Axis(
        name=name,
        negative=Direction(label=f"{name} −", keys=keys[0], gamepad=pad[0]),
        positive=Direction(label=f"{name} +", keys=keys[1], gamepad=pad[1]),
    )
