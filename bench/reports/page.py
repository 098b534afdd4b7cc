"""What all reports share: one file, with its styles and plotly inside it."""

import json
import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from bench import __version__

# What plotly takes, as JSON.
Figure = dict[str, Any]
Line = dict[str, Any]

# Significant digits that are kept, so that the file stays small.
_X_DIGITS = 9
_Y_DIGITS = 6


def line(name: str, x: ArrayLike, y: ArrayLike, dots: bool = False, **more: Any) -> Line:
    """Makes one series of a figure, as a line or as dots. `more` goes to plotly as it is."""
    style: dict[str, Any]
    if dots:
        style = {"mode": "markers", "marker": {"size": 5}}
    else:
        style = {"mode": "lines", "line": {"width": 1.3}}
    points = {"x": _rounded(x, _X_DIGITS), "y": _rounded(y, _Y_DIGITS)}
    return {"name": _as_text(name), **points, **style, **more}


def axis(title: str, **more: Any) -> dict[str, Any]:
    """Makes an axis whose title is plain text. `more` goes to plotly as it is."""
    return {"title": {"text": _as_text(title)}, **more}


def figure(x_title: str, y_title: str, lines: Sequence[Line], **layout: Any) -> Figure:
    """Makes a figure. `layout` adds to plotly's layout, or replaces a key of it."""
    defaults = {"xaxis": axis(x_title), "yaxis": axis(y_title), "showlegend": len(lines) > 1}
    return {"data": list(lines), "layout": defaults | layout}


def render(template: str, **values: Any) -> str:
    """Fills in a template. Every value is escaped."""
    environment = Environment(
        loader=PackageLoader("bench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["as_json"] = _as_json
    environment.filters["number"] = _number
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    return environment.get_template(template).render(plotly=plotly, version=__version__, **values)


def _as_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _number(value: float | None, form: str) -> str:
    if value is None or math.isnan(value):
        return ""
    return format(value, form)


def _as_text(text: str) -> str:
    """Escapes a user's text, since plotly reads some HTML in titles and names."""
    return text.replace("&", "&amp;").replace("<", "&lt;")


def _rounded(values: ArrayLike, digits: int) -> list[float | None]:
    numbers = np.asarray(values, float).tolist()
    return [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in numbers]
