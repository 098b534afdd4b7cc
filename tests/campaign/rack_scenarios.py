"""Random racks with a queue on each channel, and one mistake of the kind that people make."""

import random
from dataclasses import dataclass, field

from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from tests.campaign.scenarios import POWER

OXIDES = ("example", "lg-hg2", "panasonic-18650pf")
PHOSPHATES = ("lfp", "a123-lfp")
MISTAKES = (
    "lfp for nmc",
    "nmc for lfp",
    "small cell",
    "swapped inputs",
    "crossed outputs",
    "soft short",
    "hard short",
    "lost probe",
)


@dataclass
class Submission:
    channel: str
    steps: list
    soc: float | None = None
    is_withdrawn: bool = False  # stopped while it is still in the queue


@dataclass
class Rack:
    mistake: str  # empty in a sound one; it strikes channel a, and b if it takes two
    channels: str
    cell: str = ""  # the text of the file, which all runs share
    faults: list = field(default_factory=list)
    queue: list = field(default_factory=list)
    bench: str = ""


def rack_scenario(seed):
    chance = random.Random(seed)
    mistake = chance.choice(MISTAKES) if chance.random() < 0.6 else ""
    rack = Rack(mistake, chance.choice(["ab", "ab", "abc"]))
    power = POWER[chance.choice(list(POWER))]
    name = _cell_for(mistake, chance)
    rack.cell = find_cell(name).text
    cell = parse_cell(find_cell(name))
    if mistake in ("", "swapped inputs", "crossed outputs") and chance.random() < 0.3:
        # A data sheet's file, with the real cell in each holder.
        rack.cell = rack.cell[: rack.cell.index("\nmodel:")]
        rack.faults += [f"wrong cell, where: {each}, with: {name}" for each in rack.channels]
    elif not mistake and chance.random() < 0.4:
        rack.faults.append(f"wrong cell, where: a, size: {chance.uniform(0.6, 1.2):.2f}")  # aged
    chamber = []
    if chance.random() < 0.3 and mistake != "lost probe":
        chamber = [f"Set chamber to {chance.choice([8, 15, 35])} degC"]
    for channel in rack.channels:
        for number in range(chance.randint(1, 3 if channel == "a" else 2)):
            steps = [_step(chance, cell) for _ in range(chance.randint(1, 3))]
            soc = None if number else _soc(chance)
            is_withdrawn = number > 0 and chance.random() < 0.25
            rack.queue.append(Submission(channel, chamber + steps, soc, is_withdrawn))
    _make_the_mistake(rack, cell, power, chamber, chance)
    rack.bench = _bench(rack, power, chance)
    return rack


def _cell_for(mistake, chance):
    if mistake == "nmc for lfp":
        return chance.choice(PHOSPHATES)
    if mistake in ("lfp for nmc", "small cell", "soft short"):
        return chance.choice(OXIDES)
    if mistake == "lost probe":
        return "example"
    return chance.choice(OXIDES + PHOSPHATES)


def _soc(chance):
    """Often near an end, where a sound cell looks least like its curve."""
    return chance.uniform(*chance.choice([(0.06, 0.15), (0.15, 0.9), (0.9, 1)]))


def _step(chance, cell):
    low = cell.limits.min_voltage
    high = cell.limits.max_voltage
    seconds = chance.randint(10, 100)
    charge = chance.uniform(0.3, 1) * min(cell.max_charge_current, 2.8)
    discharge = chance.uniform(0.2, 2.5) * cell.capacity
    return chance.choice(
        [
            f"Charge at {charge:.2f} A for {seconds} s or until {high} V",
            f"Discharge at {discharge:.2f} A for {seconds} s or until {low} V",
            f"Discharge at {3 * discharge:.1f} W for {seconds} s or until {low} V",
            f"Hold at {high} V for {seconds} s or until C/20",
            f"Rest for {seconds // 3} s",
        ]
    )


def _make_the_mistake(rack, cell, power, chamber, chance):
    """With a first run on channel a in which the mistake matters."""
    first = rack.queue[0]
    low = cell.limits.min_voltage
    high = cell.limits.max_voltage
    amperes = chance.uniform(0.6, 1) * min(cell.max_charge_current, 2.8)
    charge = f"Charge at {amperes:.2f} A until {high} V"
    discharge = f"Discharge at {amperes:.2f} A until {low} V"
    steps = None
    match rack.mistake:
        case "lfp for nmc":
            rack.faults.append(f"wrong cell, where: a, with: {chance.choice(PHOSPHATES)}")
            steps = [charge]
            first.soc = chance.uniform(0.75, 0.99)
        case "nmc for lfp":
            rack.faults.append("wrong cell, where: a, with: example")
            steps = [discharge]
            first.soc = chance.uniform(0.42, 0.52)
        case "small cell":
            rack.faults.append("wrong cell, where: a, size: 0.1")
            steps = [charge, "Rest for 20 s", discharge]
            first.soc = chance.uniform(0.5, 0.9)
        case "swapped inputs" | "crossed outputs":
            role = chance.choice(list(power))
            sites = f"{role}-a, with: {role}-b"
            if rack.mistake == "swapped inputs":
                sites = "daq/101, with: daq/102"
            rack.faults.append(f"{rack.mistake}, where: {sites}")
            # Cells that rest alike, or the meters would disagree before anything is on.
            soc = chance.uniform(0.3, 0.8)
            for each in rack.queue:
                each.soc = each.soc and soc
            steps = [f"{each} or 30 s" for each in chance.sample([charge, discharge], 2)]
        case "soft short":
            rack.faults.append(f"internal short, where: a/1, size: {chance.uniform(8, 25):.1f}")
            steps = [f"Hold at {high} V until C/50", "Check end_voltage > 4 V"]
            first.soc = chance.uniform(0.97, 1)
        case "hard short":
            size = chance.choice([0.2, 0.35])
            rack.faults.append(
                f"internal short, where: a/1, size: {size}, at: {chance.randint(0, 40)}"
            )
            first.steps.append("Rest for 1 min")
            first.soc = chance.uniform(0.6, 0.9)
        case "lost probe":
            elsewhere = f"swapped inputs, where: daq/111, with: daq/{110 + len(rack.channels)}"
            rack.faults.append(chance.choice(["detached probe, where: daq/111", elsewhere]))
            steps = [f"Discharge at {chance.uniform(7, 9):.1f} A for 150 s"]
            first.soc = chance.uniform(0.9, 1)
            for each in rack.queue:
                if each.channel == rack.channels[-1]:
                    each.steps = ["Rest for 20 s"]
    if steps:
        first.steps = chamber + steps


def _bench(rack, power, chance):
    drivers = {"chamber": "espec", "daq": "keysight-34970a"}
    channels = []
    for k, channel in enumerate(rack.channels):
        drivers |= {f"{role}-{channel}": driver for role, driver in power.items()}
        wiring = [f"{role}: {role}-{channel}" for role in power]
        wiring += ["chamber: chamber", f"cell_voltages: [daq/{101 + k}]"]
        wiring += [f"temperatures: [daq/{111 + k}]"]
        channels.append(f"  {channel}: {{{', '.join(wiring)}}}")
    lines = ["name: rack", "instruments:"]
    lines += [f"  {name}: {{driver: {driver}, address: sim}}" for name, driver in drivers.items()]
    lines += ["channels:", *channels, "simulation:"]
    lines += [f"  lead_resistance: {chance.randint(5, 40)} mOhm", "  chamber_ramp: 30 K/min"]
    lines += ["  faults: [" + ", ".join(f"{{fault: {each}}}" for each in rack.faults) + "]"]
    return "\n".join(lines) + "\n"
