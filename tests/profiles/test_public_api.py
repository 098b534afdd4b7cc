"""What `import profiles` offers to scripts and plug-ins."""

import dataclasses
import subprocess
import sys

import pytest

import profiles
from tests.support import REPOSITORY

PACK = """\
capacity: 2500 mAh
series: 3
parallel: 2
limits:
  min_voltage: 3 V
  max_voltage: 4.2 V
  max_charge_current: 1C
  max_discharge_current: 10 A
  min_temperature: 0 degC
  max_temperature: 60 degC
model:
  ocv: {soc: [0, 1], voltage: [3, 4.2]}
  r0: 50 mOhm
  rc: [{r: 20 mOhm, tau: 1 min}]
"""


def test_a_cell_is_loaded_from_a_path(tmp_path):
    path = tmp_path / "pack.yaml"
    path.write_text(PACK)
    cell = profiles.load_cell(path)
    assert cell == profiles.load_cell(str(path))
    assert isinstance(cell, profiles.Cell)
    assert (cell.name, cell.capacity, cell.pack_capacity) == ("pack", 2.5, 5)
    assert (cell.max_charge_current, cell.max_discharge_current) == (5, 20)
    assert isinstance(cell.limits, profiles.Limits)
    assert isinstance(cell.model, profiles.Model)
    assert isinstance(cell.model.rc[0], profiles.RcPair)
    assert cell.model.rc[0].tau == profiles.Table.constant(60)
    assert cell.model.ocv == profiles.Table.over_soc((0, 1), (3, 4.2))


def test_a_built_in_cell_is_loaded_by_name():
    assert profiles.load_cell("Example").capacity == 2


def test_a_missing_or_wrong_cell_is_an_input_error(tmp_path):
    with pytest.raises(profiles.InputError, match="Did you mean 'example'"):
        profiles.load_cell("exampel")
    path = tmp_path / "pack.yaml"
    path.write_text(PACK.replace("series", "seris"))
    with pytest.raises(profiles.InputError, match=r"pack\.yaml, line 2.*'series'"):
        profiles.load_cell(path)


def test_one_caller_cannot_change_the_cell_of_the_next():
    cell = profiles.load_cell("example")
    with pytest.raises(ValueError, match="frozen"):
        cell.limits.max_voltage = 5
    cell.limits.delays["max_voltage"] = 60
    assert profiles.load_cell("example").limits.delays == {}


@pytest.mark.parametrize("name", ["Cell", "Limits", "Model", "RcPair", "Table"])
def test_every_public_member_is_documented(name):
    kind = getattr(profiles, name)
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    else:
        fields = kind.model_fields
    for field in fields:
        assert f" {field}: " in kind.__doc__, field
    for member in vars(kind):
        if not member.startswith(("_", "model_")):
            assert getattr(kind, member).__doc__, member


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, profiles; print({'pydantic', 'numpy', 'ruamel'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], cwd=REPOSITORY, capture_output=True)
    assert done.stdout.strip() == b"set()"


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(profiles, "Bench")
