"""A grid of values, coloured by sign and size, as the JSON that plotly.js draws."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from app.web.charts import INK, Values

# From the loss's orange through white to the gain's blue. Both are light enough for dark text.
_SCALE = [[0, "#f0a35e"], [0.5, "#ffffff"], [1, "#56b4e9"]]
_MAX_CELLS_LABELLED = 150


@dataclass(frozen=True)
class HeatMap:
    title: str
    columns: Sequence[float]
    x_title: str
    rows: Sequence[float]
    y_title: str
    values: Sequence[Values]
    """By row and column. A cell with no value stays empty."""
    framed: tuple[int, int]
    """The row and column of the cell to point out."""
    note: str = ""
    decimals: int = 1
    wide: bool = True
    is_empty: bool = False

    def to_json(self) -> str:
        value, (row, column) = f"%{{z:,.{self.decimals}f}}", self.framed
        cells = {
            "type": "heatmap",
            "x": [f"{x:.12g}" for x in self.columns],
            "y": [f"{y:.12g}" for y in self.rows],
            "z": self.values,
            **{"zmid": 0, "colorscale": _SCALE, "xgap": 2, "ygap": 2, "hoverongaps": False},
            "texttemplate": value if len(self.rows) * len(self.columns) <= _MAX_CELLS_LABELLED else "",
            "textfont": {"color": INK, "size": 13},
            "hovertemplate": f"{self.y_title}: %{{y}}<br>{self.x_title}: %{{x}}<br>{value}<extra></extra>",
        }
        frame = {"x0": column - 0.5, "x1": column + 0.5, "y0": row - 0.5, "y1": row + 0.5}
        layout = {
            "xaxis": {"title": {"text": self.x_title}, "type": "category", "showgrid": False},
            "yaxis": {"title": {"text": self.y_title}, "type": "category", "showgrid": False},
            "shapes": [{"type": "rect", **frame, "line": {"color": INK, "width": 2}}],
            "hovermode": "closest",
        }
        return json.dumps({"data": [cells], "layout": layout}, allow_nan=False)
