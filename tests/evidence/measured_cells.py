"""Each set of measured data with two cell files: one fitted to it, and one from its data sheet."""

from functools import cache

from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from profiles.parsing.text import TextFile
from tests.evidence.measured import identified
from tests.support.measured_data import DATA

# Nominal Ah, and the voltage window.
DATA_SHEETS = {
    "nca-panasonic-18650pf": (2.9, 2.5, 4.2),
    "nmc-lg-hg2": (3.0, 2.8, 4.2),
    "lfp-a123-uccs": (2.3, 2.0, 3.6),
    "lfp-eve-280": (280, 2.5, 3.65),
    "lfp-a123-calce": (1.1, 2.0, 3.6),
    "ageing-lco-calce-cs2": (1.1, 2.7, 4.2),
    "ageing-nmc-lg-m50t": (4.85, 2.5, 4.2),
    "pack-nissan-leaf-6s": (33.1, 3.0, 4.2),
}
BUILT_IN = {
    "nca-panasonic-18650pf": "panasonic-18650pf",
    "nmc-lg-hg2": "lg-hg2",
    "lfp-a123-uccs": "a123-lfp",
}
FITTED_TO = {
    "lfp-eve-280": ("25degC_ocv_c20", "25degC_pulse_15min"),
    "lfp-a123-calce": ("25degC_ocv_c22", "25degC_dst"),
    "ageing-lco-calce-cs2": ("room_cycling_cs2_35",),
    "ageing-nmc-lg-m50t": ("23degC_ocv_c20", "23degC_hppc_cycle000"),
    "pack-nissan-leaf-6s": ("25degC_single_cell_hppc",),
}
SHEET = """
capacity: {} Ah
limits:
  min_voltage: {} V
  max_voltage: {} V
  max_charge_current: 5C
  max_discharge_current: 10C
  min_temperature: -20 degC
  max_temperature: 60 degC
"""


def names_in(folder):
    paths = sorted((DATA / "cells" / folder).glob("*.csv.gz"))
    return [f"{folder}/{path.name.removesuffix('.csv.gz')}" for path in paths]


@cache
def fitted_cell(folder):
    if folder in BUILT_IN:
        return parse_cell(find_cell(BUILT_IN[folder]))
    return identified(*(f"{folder}/{name}" for name in FITTED_TO[folder]))


def data_sheet_cell(folder):
    return parse_cell(TextFile("sheet.yaml", SHEET.format(*DATA_SHEETS[folder])))


def as_recorded(cell, recording):
    """The cell, or the pack if the recording has cell voltages: the Leaf's six pairs in series."""
    if recording.cell_voltages.shape[1] == 0:
        return cell
    return cell.model_copy(update={"series": 6, "parallel": 2})
