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

Figure = dict[str, Any]


def line(name: str, x: ArrayLike, y: ArrayLike, dots: bool = False, **more: Any) -> dict[str, Any]:
    look = (
        {"mode": "markers", "marker": {"size": 5}}
        if dots
        else {"mode": "lines", "line": {"width": 1.3}}
    )
    return {"name": _as_text(name), "x": _short(x, 9), "y": _short(y, 6), **look, **more}


def figure(x_title: str, y_title: str, lines: Sequence[dict[str, Any]], **layout: Any) -> Figure:
    axes = {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}}}
    return {"data": list(lines), "layout": axes | {"showlegend": len(lines) > 1} | layout}


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("bench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["as_json"] = lambda value: json.dumps(value, separators=(",", ":"))
    environment.filters["number"] = lambda x, form: (
        "" if x is None or math.isnan(x) else format(x, form)
    )
    return environment.get_template(template).render(
        plotly=plotly_script(), version=__version__, **values
    )


def _as_text(text: str) -> str:
    """plotly reads a few HTML tags in its labels."""
    return text.replace("&", "&amp;").replace("<", "&lt;")


def _short(values: ArrayLike, digits: int) -> list[float | None]:
    return [
        float(f"{x:.{digits}g}") if math.isfinite(x) else None
        for x in np.asarray(values, float).tolist()
    ]
