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

_UNITS = {"voltage": "V", "current": "A", "temperature": "degC"}


def cell_text(
    found: Identification, name: str, known: tuple[Cell, TextFile] | None, series: int
) -> str:
    """All that a `known` file says is kept, but for its capacity and model."""
    top = CommentedMap(name=name)
    if known:
        top |= {plain_key(key): value for key, value in Document(known[1]).data.items()}
        top.pop("model", None)
        top.pop("spread", None)
        top["limits"] = _kept_limits(top["limits"], known[0])
    else:
        limits = {key: f"{x:g} {_UNITS[key.split('_')[-1]]}" for key, x in found.limits.items()}
        top |= {"capacity": None, "limits": limits}
        top.yaml_add_eol_comment("REVIEW: these are only what the data went through", "limits")
    top["capacity"] = f"{found.capacity:.5g} Ah"
    if series > 1:
        top["series"] = series
    top["model"] = _compact(found.model)
    names = ", ".join(dict.fromkeys(each.name for each in found.findings))
    remarks = textwrap.wrap(f"Identified from {ascii(names)[1:-1]}.", 98)
    remarks += [f"Not determined: {each}" for each in found.undetermined]
    top.yaml_set_start_comment(
        "\n".join(["In the model, bare numbers are in V, ohm, A, s and degC.", *remarks])
    )
    text, yaml = io.StringIO(), YAML()
    yaml.width = 160
    yaml.dump(top, text)
    return text.getvalue()


def _kept_limits(limits: dict[str, Any], known: Cell) -> dict[str, Any]:
    """A C-rate would shift with the new capacity, so it becomes the current that it stood for."""
    kept = {plain_key(key): value for key, value in limits.items()}
    for key in ("max_charge_current", "max_discharge_current"):
        kept[key] = f"{getattr(known, key) / known.parallel:g} A"
    return kept


def _compact(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _compact(each) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    items = CommentedSeq([_compact(each) for each in value])
    if not any(isinstance(each, list | dict) for each in value):
        items.fa.set_flow_style()
    return items
