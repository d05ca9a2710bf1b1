"""Charts, described as the JSON that plotly.js draws. Each has one vertical axis, with its unit."""

import html
import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Values = Sequence[float | None]
Positions = Sequence[float | str | datetime]

# Okabe and Ito's colours, which stay apart under the common forms of colour blindness. A thing keeps
# its colour on every page.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY = "#1f2933", "#8c97a3"
PLAN, DAY_AHEAD, ACTUAL, PRICE, RENEWABLE, BATTERY, LIMIT = BLUE, SKY, INK, ORANGE, GREEN, BLUE, RED
THERMAL = ("#7a5c43", ORANGE, "#6b4c9a", "#c9a27e", RED, PURPLE, "#a6a600", GREY)
"""For thermal units, so that green stays wind's and blue the battery's."""
_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "#6b4c9a", "#8c6d31", GREY, "#a6a600")


def colour(index: int) -> str:
    return _SERIES[index % len(_SERIES)]


@dataclass(frozen=True)
class Trace:
    name: str
    values: Values | float
    """One value for each position, or a constant."""
    colour: str
    shape: Literal["line", "step", "bar", "area", "dots", "marks"] = "line"
    dashed: bool = False
    down_to: Values | None = None
    """Makes a band between these and the values."""
    width: float = 1
    """Of each of the band's bars, in the axis's unit."""
    in_legend: bool = True
    positions: Positions | None = None
    """Its own, in place of the chart's."""


@dataclass(frozen=True)
class Shade:
    """A stretch of the horizontal axis. Those of one name share an entry in the legend."""

    name: str
    start: float | str
    end: float | str
    colour: str
    label: str = ""
    label_side: Literal["left", "right"] = "left"


@dataclass(frozen=True)
class Chart:
    title: str
    positions: Positions
    x_title: str
    y_title: str
    traces: Sequence[Trace]
    note: str = ""
    decimals: int = 2
    y_range: tuple[float, float] | None = None
    stacked: bool = True
    wide: bool = False
    marker: tuple[str, float | str] | None = None
    """A labelled vertical line."""
    x_axis: dict[str, Any] = field(default_factory=dict)
    shades: Sequence[Shade] = ()
    linked: tuple[str, str] | None = None
    """The whole range of a time axis, for charts that zoom together."""

    @property
    def is_empty(self) -> bool:
        series = (trace.values for trace in self.traces if not isinstance(trace.values, int | float))
        return all(value is None for values in series for value in values)

    def to_json(self) -> str:
        is_dated = self.x_axis.get("type") == "date"
        is_category = not is_dated and bool(self.positions) and isinstance(self.positions[0], str)

        def placed(positions: Positions) -> list[float | str]:
            return [at if is_dated and isinstance(at, str) else _position(at) for at in positions]

        x_axis = {"title": {"text": _text(self.x_title)}, **({"type": "category"} if is_category else {})}
        y_axis = {"title": {"text": _text(self.y_title)}, "hoverformat": f",.{self.decimals}f"}
        layout: dict[str, Any] = {
            "xaxis": x_axis | self.x_axis,
            "yaxis": y_axis | ({"range": self.y_range} if self.y_range else {}),
            "barmode": "relative" if self.stacked else "group",
            "showlegend": len(self.traces) > 1 or self.marker is not None or bool(self.shades),
            "shapes": self._shapes(),
        }
        x = placed(self.positions)
        data = [
            part
            for trace in self.traces
            for part in _plotly_traces(trace, x if trace.positions is None else placed(trace.positions))
        ]
        return json.dumps({"data": data, "layout": layout, "linked": self.linked}, allow_nan=False)

    def _shapes(self) -> list[dict[str, Any]]:
        full_height, names = {"y0": 0, "y1": 1, "yref": "paper"}, [shade.name for shade in self.shades]
        shapes: list[dict[str, Any]] = [
            {
                **{"type": "rect", "x0": shade.start, "x1": shade.end, **full_height, "layer": "below"},
                **{"fillcolor": f"{shade.colour}33", "line": {"width": 0}},
                **{"name": _text(shade.name), "showlegend": names.index(shade.name) == index},
                "label": {
                    "text": "<br>".join(map(_text, shade.label.splitlines())),
                    "textposition": f"top {shade.label_side}",
                    "font": {"size": 11},
                },
            }
            for index, shade in enumerate(self.shades)
        ]
        if self.marker:
            label, at = self.marker
            line = {"type": "line", "x0": at, "x1": at, **full_height, "line": {"color": GREY, "width": 1}}
            shapes.append({**line, "name": label, "showlegend": True})
        return shapes


def step(name: str, values: Values, shade: str, *, dashed: bool = False) -> Trace:
    return Trace(name, values, shade, "step", dashed)


def limit(name: str, value: Values | float, *, in_legend: bool = True) -> Trace:
    return Trace(name, value, LIMIT, "step", dashed=True, in_legend=in_legend)


def battery_areas(power_mw: Sequence[float]) -> list[Trace]:
    """Discharge joins the stack of supply, and charge hangs below zero."""
    sides = [("discharging", max, BATTERY), ("charging", min, SKY)]
    areas = [
        Trace(f"Battery, {name}", [side(mw, 0.0) for mw in power_mw], c, "area") for name, side, c in sides
    ]
    return areas if any(power_mw) else []


def percents(fractions: Values) -> Values:
    return [None if fraction is None else 100 * fraction for fraction in fractions]


def negated(values: Sequence[float]) -> Values:
    return [-value for value in values]


def _text(text: str) -> str:
    """Plotly would draw a user's <b> or <a> as markup."""
    return html.escape(text, quote=False)


def _position(position: float | str | datetime) -> float | str:
    if isinstance(position, datetime):
        return f"{position:%Y-%m-%d %H:%M}"
    if isinstance(position, str):
        return "<br>".join(map(_text, textwrap.wrap(position, 12, break_long_words=False)))
    return position


def _plotly_traces(trace: Trace, x: list[float | str]) -> list[dict[str, Any]]:
    y = [trace.values] * len(x) if isinstance(trace.values, int | float) else list(trace.values)
    hover: str | list[str] = "all"
    if trace.shape in ("step", "area"):
        # A value is drawn up to the next position, so the last before a gap is repeated to close it.
        given = [*y, None][: len(x)]
        y = [before if value is None else value for before, value in zip([None, *given], given, strict=False)]
        hover = ["skip" if value is None else "all" for value in given]
        if trace.shape == "step":
            # A gap of one step is then a closing value alone, and the line must still break there.
            x = list(x)
            for n in reversed(range(len(given) - 1)):
                if given[n] is None and None not in (y[n], given[n + 1]):
                    x.insert(n + 1, x[n])
                    y.insert(n + 1, None)
                    hover.insert(n + 1, "skip")
    base = {
        "hoverinfo": hover,
        "name": _text(trace.name),
        "x": x[: len(y)],
        "y": y,
        "showlegend": trace.in_legend,
    }
    if trace.shape == "bar":
        return [{**base, "type": "bar", "marker": {"color": trace.colour}}]
    if trace.shape == "marks":
        marker = {"color": trace.colour, "symbol": "diamond", "size": 8 if len(x) < 100 else 3}
        return [{**base, "type": "scatter", "mode": "markers", "marker": marker}]
    line = {
        "color": trace.colour,
        "width": 1.25 if trace.dashed else 2,
        "dash": "dash" if trace.dashed else "solid",
        "shape": "hv" if trace.shape in ("step", "area") else "linear",
    }
    scatter = {
        **base,
        "type": "scatter",
        "mode": "lines+markers" if trace.shape == "dots" else "lines",
        "line": line,
        "connectgaps": trace.shape == "dots",
    }
    if trace.shape == "area":
        side = "below" if min((value or 0 for value in y), default=0) < -1e-6 else "above"
        return [
            {**scatter, "stackgroup": side, "fillcolor": f"{trace.colour}cc", "line": {**line, "width": 0}}
        ]
    if trace.down_to is not None:
        # Bars, because a filled outline would bridge the gaps in the data.
        lows = list(trace.down_to)
        heights = [
            None if low is None or high is None else high - low for low, high in zip(lows, y, strict=True)
        ]
        shade = {"marker": {"color": f"{trace.colour}33"}, "hoverinfo": "skip", "width": trace.width}
        return [{**base, "type": "bar", "base": lows, "y": heights, **shade}]
    return [scatter]
