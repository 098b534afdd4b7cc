"""An identified cell as a cell file."""

import io
import textwrap
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from estimators.identification.identify import Identification
from profiles.cell.file import Cell
from profiles.parsing.document import Document, plain_key
from profiles.parsing.text import TextFile

_UNITS = {"voltage": "V", "current": "A", "temperature": "degC"}  # by a limit's last word
_COMMENT_WIDTH = 98
_YAML_WIDTH = 160  # so that a table's row takes few lines


def cell_text(
    found: Identification, name: str, known: tuple[Cell, TextFile] | None, series: int
) -> str:
    """Gives the text of a cell file.

    Args:
        found: What identification has found.
        name: For the cell, unless `known` names it.
        known: A cell and its file. All that it says is kept, but for its capacity and model.
        series: How many cells are in series.
    """
    top = CommentedMap(name=name)
    if known:
        known_cell, known_file = known
        top |= {plain_key(key): value for key, value in Document(known_file).data.items()}
        top.pop("model", None)
        top.pop("spread", None)
        top["limits"] = _kept_limits(top["limits"], known_cell)
    else:
        top["capacity"] = None  # which keeps its place above the limits
        top["limits"] = _limits_with_units(found.limits)
        top.yaml_add_eol_comment("REVIEW: these are only what the data went through", "limits")
    top["capacity"] = f"{found.capacity:.5g} Ah"
    if series > 1:
        top["series"] = series
    top["model"] = _compact(found.model)
    top.yaml_set_start_comment(_heading(found))
    yaml = YAML()
    yaml.width = _YAML_WIDTH
    text = io.StringIO()
    yaml.dump(top, text)
    return text.getvalue()


def _heading(found: Identification) -> str:
    """Gives the comment at the top: the units, the data, and what that could not determine."""
    names = ", ".join(dict.fromkeys(each.name for each in found.findings))
    escaped_names = ascii(names)[1:-1]  # so that no name can break out of the comment
    lines = ["In the model, bare numbers are in V, ohm, A, s and degC."]
    lines += textwrap.wrap(f"Identified from {escaped_names}.", _COMMENT_WIDTH)
    lines += [f"Not determined: {each}" for each in found.undetermined]
    return "\n".join(lines)


def _limits_with_units(limits: dict[str, float]) -> dict[str, str]:
    written = {}
    for key, value in limits.items():
        quantity = key.split("_")[-1]
        written[key] = f"{value:g} {_UNITS[quantity]}"
    return written


def _kept_limits(limits: dict[str, Any], known: Cell) -> dict[str, Any]:
    """Gives a known file's limits, with its currents in amperes.

    A C-rate would shift with the new capacity, so it becomes the current that it stood for.
    """
    kept = {plain_key(key): value for key, value in limits.items()}
    for key in ("max_charge_current", "max_discharge_current"):
        kept[key] = f"{getattr(known, key) / known.parallel:g} A"
    return kept


def _compact(value: Any) -> Any:
    """Gives a copy in which each list of numbers is written in brackets, not one to a line."""
    if isinstance(value, dict):
        return {key: _compact(each) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    items = CommentedSeq([_compact(each) for each in value])
    if not any(isinstance(each, list | dict) for each in value):
        items.fa.set_flow_style()
    return items
