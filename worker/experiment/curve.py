"""Writes a learning curve as a CSV table, and as a page that opens with no network."""

import csv
import io

from plotly import graph_objects
from plotly.subplots import make_subplots

from worker.experiment.figures import CURVE_EPISODES


def as_csv(curve: dict[str, list[float]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([list(curve), *zip(*curve.values(), strict=True)])
    return text.getvalue().encode()


def as_page(curve: dict[str, list[float]], title: str) -> bytes:
    figure = make_subplots(rows=2, shared_xaxes=True, x_title="Online steps")
    for column, name, row in (
        ("success_rate", "Episodes that succeeded", 1),
        ("robot_share", "Steps that the robot took", 1),
        ("supervisor_actions", "Supervisor actions", 2),
    ):
        line = graph_objects.Scatter(x=curve["steps"], y=curve[column], name=name, mode="lines")
        figure.add_trace(line, row=row, col=1)
    figure.update_yaxes(title=f"Of the last {CURVE_EPISODES} episodes", tickformat=".0%", row=1)
    figure.update_yaxes(title="In all", row=2)
    figure.update_layout(title=f"{title}, with a scripted supervisor", template="plotly_white")
    return str(figure.to_html()).encode()
