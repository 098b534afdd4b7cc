"""Random cells, schedules, benches and faults, as the files that a user would write."""

import random
from dataclasses import dataclass

from profiles.bench.faults import FAULT_KINDS, Site

# The cells are small, so that a run of a few minutes reaches their limits.
CELL = """
capacity: 0.1 Ah
series: {series}
limits:
  min_voltage: 3.0 V
  max_voltage: 4.2 V
  max_charge_current: 2.5 A
  max_discharge_current: 4 A
  min_temperature: 0 degC
  max_temperature: 45 degC
  min_charge_temperature: 15 degC
  max_charge_temperature: 38 degC
  max_temperature_rise: 60 K/min
  max_step_charge: 1 Ah
model:
  ocv: {{soc: [0, 0.1, 1], voltage: [3.0, 3.4, 4.2]}}
  r0: {r0} mOhm
  rc: [{{r: 20 mOhm, tau: 10 s}}]
  thermal: {{heat_capacity: 4, resistance: {insulation}}}
"""
PROFILE = "Time / s,Current / A\n0,-3\n4,2\n9,0\n11,-1\n15,0\n"
POWER = {
    "source": {"source": "ea-psb10000"},
    "pair": {"load": "siglent-sdl1000x", "supply": "rigol-dp800"},
}
# The others need a second channel or a cell of ordinary size, and are for the racks.
FAULTS = [
    name for name, kind in FAULT_KINDS.items() if not kind.has_partner and name != "wrong cell"
]


@dataclass
class Scenario:
    files: dict
    soc: float


def scenario(seed):
    chance = random.Random(seed)
    series = chance.choice([1, 1, 3])
    cell = CELL.format(
        series=series, r0=chance.choice([20, 50, 80]), insulation=chance.choice([5, 5, 150])
    )
    if series > 1:
        cell += "spread: {capacity: [1, 0.93, 1.04], soc: [0, -0.02, 0.01]}\n"
    steps = [_step(chance, series) for _ in range(chance.randint(2, 4))]
    files = {"cell.yaml": cell, "s.txt": "\n".join(steps), "p.csv": PROFILE}
    return Scenario(files | {"bench.yaml": _bench(chance, series)}, chance.uniform(0.05, 0.95))


def _step(chance, series):
    seconds = chance.randint(5, 70)
    top = 4.2 * series
    bottom = 3.0 * series
    return chance.choice(
        [
            f"Charge at {chance.uniform(0.3, 2.4):.2f} A for {seconds} s or until {top:g} V",
            f"Discharge at {chance.uniform(0.3, 3.9):.2f} A for {seconds} s or until {bottom:g} V",
            f"Charge at {chance.uniform(1, 2.4):.2f} A for {2 * seconds} s",
            f"Discharge at {chance.uniform(1, 3.9):.2f} A for {2 * seconds} s",
            f"Hold at {chance.uniform(bottom, top):.2f} V for {seconds} s or until 50 mA",
            f"Discharge at {chance.uniform(2, 10) * series:.1f} W for {seconds} s",
            f"Run p.csv for {seconds} s",
            f"Rest for {seconds // 3 + 1} s",
            f"Set chamber to {chance.randint(20, 34)} degC",
        ]
    )


def _bench(chance, series):
    power = POWER[chance.choice(list(POWER))]
    drivers = power | {"chamber": "espec", "daq": "keysight-34970a"}
    cells = [f"daq/{101 + k}" for k in range(series)]
    probes = [f"daq/{111 + k}" for k in range(series)]
    sites = {
        Site.INSTRUMENT: list(drivers),
        Site.OUTPUT: list(power),
        Site.CHAMBER: ["chamber"],
        Site.SENSE_LEAD: cells,
        Site.THERMOCOUPLE: probes,
        Site.METER: [f"{name}/{meter}" for name in power for meter in ("current", "voltage")],
        Site.CHANNEL: ["a"],
        Site.CELL: [f"a/{k + 1}" for k in range(series)],
    }
    faults = [_fault(chance, sites) for _ in range(chance.choice([0, 1, 1, 1, 2, 2, 3]))]
    lines = [f"reconnect_for: {chance.choice([0, 60])} s", "instruments:"]
    lines += [f"  {name}: {{driver: {driver}, address: sim}}" for name, driver in drivers.items()]
    lines += ["channels:", "  a:", *(f"    {role}: {role}" for role in (*power, "chamber"))]
    lines += [
        f"    cell_voltages: [{', '.join(cells)}]",
        f"    temperatures: [{', '.join(probes)}]",
    ]
    lines += ["simulation:", f"  lead_resistance: {chance.randint(5, 60)} mOhm"]
    lines += ["  chamber_ramp: 20 K/min", f"  faults: [{', '.join(faults)}]"]
    return "\n".join(lines) + "\n"


def _fault(chance, sites):
    name = chance.choice(FAULTS)
    site = chance.choice(FAULT_KINDS[name].sites)
    at = 0 if name == "reversed cell" or chance.random() < 0.05 else chance.uniform(0, 80)
    keys = [f"fault: {name}", f"where: {chance.choice(sites[site])}", f"at: {at:.3f}"]
    if name.endswith(("link", "reply", "cycle")) and chance.random() < 0.8:
        keys.append(f"for: {chance.choice([0.3, 1, 2, 4, 20])}")
    offset = 8 if site is Site.THERMOCOUPLE else 0.4
    sizes = {
        "late reply": chance.uniform(0.2, 4),
        "sensor offset": chance.uniform(-offset, offset),
        "sensor gain": chance.uniform(0.8, 1.2),
        "internal short": chance.choice([1, 5, 20]),
        "chamber failure": chance.choice([-30, 90]),
    }
    keys += [f"size: {sizes[name]:.3f}"] if name in sizes else []
    return f"{{{', '.join(keys)}}}"
