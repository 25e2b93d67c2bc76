"""Draws success alone against a supervisor's actions, as an SVG that needs no script."""

import math

from benchmarks.metaworld.records import Records
from benchmarks.metaworld.runs import ALONE, CLONING, FORM_LABELS, LABELS, OURS, RANDOM
from benchmarks.metaworld.summary import Group

COLOURS = {OURS: "#0b5fd0", CLONING: "#b35c00", RANDOM: "#8a3fb0", ALONE: "#555555"}
PANEL_PX, PLOT_WIDTH_PX, PLOT_HEIGHT_PX, LEFT_PX, TOP_PX = 430, 350, 230, 60, 40
ACTIONS_TICK, SHARE_TICK = 50, 0.02


def chart(records: Records) -> str:
    """Each line runs from the first policy to a method's last, with the latter's interval."""
    panels = {
        label: {method: Group.of(records, method, [form]) for method in COLOURS}
        for form, label in FORM_LABELS.items()
    }
    groups = [group for panel in panels.values() for group in panel.values()]
    most = ACTIONS_TICK * math.ceil(
        max(g.mean("supervisor_actions") for g in groups) / ACTIONS_TICK
    )
    lowest = min(min(g.interval()[0], _first_share(g)) for g in groups)
    ticks = math.ceil((1 - lowest) / SHARE_TICK)
    marks = []
    for number, (title, panel) in enumerate(panels.items()):
        drawn = "\n".join(_panel(title, panel, most, ticks))
        marks.append(
            f'<g transform="translate({LEFT_PX + number * PANEL_PX} {TOP_PX})">{drawn}</g>'
        )
    for number, (method, colour) in enumerate(COLOURS.items()):
        x, y = LEFT_PX + 200 * number, TOP_PX + PLOT_HEIGHT_PX + 70
        marks.append(f'<text x="{x}" y="{y}" fill="{colour}">● {LABELS[method]}</text>')
    width, height = 2 * PANEL_PX + 20, TOP_PX + PLOT_HEIGHT_PX + 85
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="13">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(marks) + "\n</svg>\n"
    )


def _first_share(group: Group) -> float:
    return group.counterpart(method=OURS).share("first_successes")


def _panel(title: str, groups: dict[str, Group], most_actions: int, ticks: int) -> list[str]:
    def x(actions: float) -> str:
        return f"{PLOT_WIDTH_PX * actions / most_actions:.1f}"

    def y(share: float) -> str:
        return f"{PLOT_HEIGHT_PX * (1 - share) / (ticks * SHARE_TICK):.1f}"

    def text(words: str, at_x: object, at_y: object, anchor: str = "middle") -> str:
        return f'<text x="{at_x}" y="{at_y}" text-anchor="{anchor}">{words}</text>'

    marks = [
        text(f"Success alone, with {title}", PLOT_WIDTH_PX / 2, -18),
        text(
            "Supervisor actions after the first demonstrations",
            PLOT_WIDTH_PX / 2,
            PLOT_HEIGHT_PX + 42,
        ),
    ]
    for share in (1 - tick * SHARE_TICK for tick in range(ticks + 1)):
        marks.append(f'<path d="M0 {y(share)}h{PLOT_WIDTH_PX}" stroke="#dddddd"/>')
        marks.append(text(f"{share:.0%}", -12, float(y(share)) + 4, "end"))
    for actions in range(0, most_actions + 1, ACTIONS_TICK):
        marks.append(text(f"{actions:,}", x(actions), PLOT_HEIGHT_PX + 20))
    for method, group in groups.items():
        end_x, end_y, (low, high) = (
            x(group.mean("supervisor_actions")),
            y(group.share()),
            group.interval(),
        )
        path = f"M0 {y(_first_share(group))}L{end_x} {end_y}M{end_x} {y(low)}V{y(high)}"
        marks.append(f'<path d="{path}" stroke="{COLOURS[method]}" stroke-width="2"/>')
        marks.append(f'<circle cx="{end_x}" cy="{end_y}" r="5" fill="{COLOURS[method]}"/>')
    return marks
