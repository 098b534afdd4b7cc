"""Benches of any power instruments, around a small cell that all of them can drive."""

from drivers.models import MODELS
from drivers.roles import PowerInstrument
from tests.support import write

POWER_DRIVERS = [name for name in MODELS if issubclass(MODELS[name], PowerInstrument)]
CAPACITY = 0.02
CELL_OHMS = 0.4
LEAD_OHMS = 0.02
# Its voltage is 3.0 V + 1.2 V * SOC + 0.4 Ohm * I, and nothing else.
SMALL_CELL = f"""
name: small
capacity: {CAPACITY} Ah
limits:
  min_voltage: 3.0 V
  max_voltage: 4.2 V
  max_charge_current: 0.8 A
  max_discharge_current: 0.8 A
  min_temperature: -20 degC
  max_temperature: 60 degC
model:
  ocv: {{soc: [0, 1], voltage: [3.0, 4.2]}}
  r0: {CELL_OHMS} Ohm
"""


def of_role(*roles):
    return [name for name in POWER_DRIVERS if MODELS[name].role in roles]


def bench_of(*drivers, daq=True, faults=(), top=""):
    """Each instrument is named after its role."""
    roles = {MODELS[driver].role: driver for driver in drivers}
    entries = roles | ({"daq": "keysight-34970a"} if daq else {})
    wiring = [f"{role}: {role}" for role in roles] + ["cell_voltages: [daq/101]"] * daq
    listed = ", ".join(f"{{fault: {fault}}}" for fault in faults)
    lines = [
        "instruments:",
        *(f"  {name}: {{driver: {driver}, address: sim}}" for name, driver in entries.items()),
        f"channels: {{a: {{{', '.join(wiring)}}}}}",
        f"simulation: {{lead_resistance: {LEAD_OHMS} Ohm, faults: [{listed}]}}",
        top,
    ]
    return write("bench.yaml", "\n".join(lines))
