"""The report's charts, as the plain data that plotly.js draws."""

import html
import math
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any, TypeVar

from streamgchmm.model.parameters import Model
from streamgchmm.study.report.findings import Coverage, Effect
from streamgchmm.study.report.people import NO_RECORD, HeatMap, Totals

Chart = dict[str, Any]
Value = TypeVar("Value")

_RED, _AMBER, _BLUE, _GREY = "#b3261e", "#e08a1e", "#2a6496", "#8a939c"
_RISK_COLOURS = [[0, "#f6f1ea"], [0.2, "#fbd9a5"], [0.5, "#ee8a4b"], [1, "#9c1c16"]]
_LABEL_LENGTH = 28
_WIDEST_RATIO = 30.0


def epidemic_curve(totals: Mapping[date, Totals]) -> Chart:
    hover = {"hovertemplate": "%{y:,.1f}"}
    infectious = _daily(totals, lambda day: day.infectious) | _line(_RED, len(totals))
    infectious |= {"name": "Infectious", "fill": "tozeroy", "fillcolor": "rgba(179,38,30,0.08)"}
    new = _daily(totals, lambda day: day.new) | {"name": "Newly infected", "type": "bar"}
    return _chart(
        [infectious | hover, new | hover | {"marker": {"color": _AMBER}}],
        280,
        xaxis=_dates(len(totals)),
        yaxis={"title": {"text": "People", "standoff": 10}, "rangemode": "tozero"},
        hovermode="x unified",
    )


def coverage(days: Mapping[date, Coverage]) -> list[Chart]:
    """The share of people who filled in a diary, and contacts per person."""

    def chart(value: Callable[[Coverage], float], title: str, hover: str, **axis: Any) -> Chart:
        trace = _daily(days, value) | _line(_BLUE, len(days)) | {"hovertemplate": hover + "<extra></extra>"}
        yaxis = {"title": {"text": title}, "rangemode": "tozero", **axis}
        return _chart([trace], 200, xaxis=_dates(len(days)), yaxis=yaxis, hovermode="x")

    return [
        chart(
            lambda day: day.reports / day.people,
            "Filled in a diary",
            "%{y:.0%}",
            tickformat=".0%",
            range=[0, 1.05],
        ),
        chart(lambda day: 2 * day.contacts / day.people, "Contacts per person", "%{y:.1f}"),
    ]


def heat_map(heat: HeatMap, with_community: bool) -> Chart:
    records = [person.latest for person in heat.people]
    names = [f"{r.community} / {r.person}" if with_community else r.person for r in records]
    trace = {
        "type": "heatmap",
        "x": [day.isoformat() for day in heat.days],
        "z": [[None if cell == NO_RECORD else cell for cell in row] for row in heat.percent.tolist()],
        "zmin": 0,
        "zmax": 100,
        "ygap": 1,
        "colorscale": _RISK_COLOURS,
        "colorbar": {
            "ticksuffix": "%",
            "thickness": 12,
            "lenmode": "pixels",
            "len": 160,
            "y": 1,
            "yanchor": "top",
        },
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>%{x}: %{z}%<extra></extra>",
    }
    return _chart(
        [trace],
        max(220, 60 + 13 * len(names)),
        xaxis=_dates(len(heat.days)) | {"side": "top"},
        yaxis=_rows(names) | {"tickfont": {"size": 10}},
    )


def effects(found: list[Effect], title: str) -> Chart:
    """One rate's odds ratios. Those whose interval leaves out 1 are coloured."""
    bounds = [bound for effect in found for bound in effect[2:] if not math.isnan(bound)]
    reach = 1.1 * min(max(0.1, *(abs(math.log10(bound)) for bound in bounds)), math.log10(_WIDEST_RATIO))
    traces = []
    for colour, clear in ((_BLUE, True), (_GREY, False)):
        rows = [row for row, effect in enumerate(found) if effect.clear == clear]
        shown = [found[row] for row in rows]
        above, below = [e.high - e.ratio for e in shown], [e.ratio - e.low for e in shown]
        traces.append(
            {
                "x": [effect.ratio for effect in shown],
                "y": rows,
                "error_x": {"array": above, "arrayminus": below, "color": colour, "width": 0},
                "text": [interval(effect) for effect in shown],
                "mode": "markers",
                "marker": {"color": colour, "size": 9},
                "hovertemplate": "%{y}: %{text}<extra></extra>",
                "showlegend": False,
            }
        )
    ticks = (
        [0.1, 0.3, 1, 3, 10]
        if reach > 0.6
        else [0.33, 0.5, 1, 2, 3]
        if reach > 0.31
        else [0.6, 0.8, 1, 1.25, 1.6]
    )
    no_effect = {"type": "line", "x0": 1, "x1": 1, "yref": "paper", "y0": 0, "y1": 1}
    return _chart(
        traces,
        90 + 26 * len(found),
        xaxis={"type": "log", "range": [-reach, reach], "tickvals": ticks, "title": {"text": title}},
        yaxis=_rows([effect.covariate for effect in found]),
        shapes=[no_effect | {"line": {"color": _GREY, "width": 1}}],
    )


def interval(effect: Effect) -> str:
    """The ratio and its interval, with as many digits as it takes to tell them from 1."""
    digits = (
        2
        if abs(effect.ratio - 1) >= 0.05
        else min(math.ceil(1 - math.log10(abs(effect.ratio - 1) or 0.1)), 12)
    )
    ratio, low, high = (
        f"{value:.{digits}f}" if 0.01 <= value < 1000 else f"{value:.2g}" for value in effect[2:]
    )
    return ratio if math.isnan(effect.low) else f"{ratio} ({low} to {high})"


def symptom_rates(model: Model) -> Chart:
    order = (-model.symptom_rates[1]).argsort(kind="stable")
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": model.symptom_rates[state, order].round(4).tolist(),
            "marker": {"color": colour},
            "texttemplate": "%{x:.0%}",
            "textposition": "outside",
            "cliponaxis": False,
            "hovertemplate": "%{y}: %{x:.1%}",
        }
        for name, state, colour in (("While infectious", 1, _RED), ("While well", 0, _GREY))
    ]
    xaxis = {"tickformat": ".0%", "range": [0, 1.05]}
    return _chart(traces, 80 + 36 * len(order), xaxis=xaxis, yaxis=_rows([model.symptoms[s] for s in order]))


def _chart(traces: list[dict[str, Any]], height: int, **layout: Any) -> Chart:
    for axis in ("xaxis", "yaxis"):
        layout[axis] = {"automargin": True, "gridcolor": "#eceef0", "zeroline": False} | layout[axis]
    look = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2933"},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "dragmode": False,
    }
    return {"data": traces, "layout": look | layout}


def _daily(days: Mapping[date, Value], value: Callable[[Value], float]) -> dict[str, Any]:
    """A trace's points, broken where days are missing."""
    points: dict[date, float | None] = {}
    for day in sorted(days):
        if points and (before := day - timedelta(1)) not in days:
            points[before] = None
        points[day] = round(value(days[day]), 4)
    return {"x": [day.isoformat() for day in points], "y": list(points.values())}


def _line(colour: str, days: int) -> dict[str, Any]:
    return {"mode": "lines" if days > 14 else "lines+markers", "line": {"color": colour, "width": 2}}


def _dates(days: int) -> dict[str, Any]:
    axis = {"type": "date", "showgrid": False, "hoverformat": "%a %-d %b %Y"}
    # Left to itself, plotly would mark the hours of a short span.
    return axis | ({"dtick": 86_400_000, "tickformat": "%-d %b"} if days < 10 else {})


def _rows(names: list[str]) -> dict[str, Any]:
    """An axis of users' names, from the top down. Plotly reads tags in labels, so they are escaped."""
    half = _LABEL_LENGTH // 2
    short = [name if len(name) <= _LABEL_LENGTH else f"{name[:half]}…{name[-half:]}" for name in names]
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [html.escape(name, quote=False) for name in short],
        "range": [len(names) - 0.5, -0.5],
        "ticklabelstandoff": 4,
        "showgrid": False,
    }
