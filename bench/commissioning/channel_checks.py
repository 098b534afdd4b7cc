"""What `doctor` checks of each channel's wiring, from one sample of its cell at rest."""

import math
from collections.abc import Iterator

from bench.commissioning.findings import Finding, failure
from bench.commissioning.fixes import mend_for
from bench.hardware.calibration import MeterCorrections, reminders
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.safety.limits import LimitWatch
from bench.sample import Sample
from drivers.errors import InstrumentError
from profiles.cell.file import Cell

_NO_CELL = 0.2  # V
_PLAUSIBLE = (-45.0, 85.0)  # degC
_PROBE_AGREEMENT = 5.0  # K


async def examine_channel(
    rig: Channel, channel: str, cell: Cell | None, failed: set[str]
) -> list[Finding]:
    subject = f"channel {channel}"
    if lacking := [name for name in rig.instruments if name in failed]:
        return [Finding(subject, "wiring", f"not checked without {', '.join(lacking)}", "note")]
    corrections = MeterCorrections(rig.wiring, rig.source)
    try:
        air = (await rig.chamber.read()).temperature if rig.chamber else math.nan
        sample = await Sampler(rig).read(air)
        meters = {
            unit.name: corrections.reading(unit, *await unit.measure()).voltage
            for unit in rig.source.instruments
            if unit.reads_voltage_when_off
        }
    except InstrumentError as error:
        fix = mend_for(error, rig.station.addresses[error.instrument])
        return [failure(subject, "wiring", str(error), fix)]
    inputs = dict(zip(map(str, rig.wiring.cell_voltages), sample.cell_voltages, strict=True))
    findings = list(_polarity(subject, meters | inputs))
    if all(each.result == "ok" for each in findings):
        meters |= {"the DAQ": sample.voltage} if inputs else {}
        findings += [_agreement(subject, meters, rig.wiring.voltage_agreement)]
    findings += _temperatures(subject, rig, sample)
    sound = all(each.result != "failed" for each in findings)
    if (
        cell
        and sound
        and (breach := LimitWatch(cell, math.inf).why_not_start(sample, rig.source.is_blind))
    ):
        findings += [failure(subject, "limits", breach.message, "Check the cell and its file.")]
    return findings + [Finding(subject, "calibration", x, "note") for x in reminders(rig.wiring)]


def _polarity(subject: str, voltages: dict[str, float]) -> Iterator[Finding]:
    if not voltages:
        yield failure(subject, "polarity", "nothing reads the cell at rest", "Add a DAQ input.")
    for name, volts in voltages.items():
        if math.isnan(volts):
            fix = "It is open or overloaded. Check its leads."
            yield failure(subject, "polarity", f"{name} has no reading", fix)
        elif volts < _NO_CELL:
            fix = "Check its leads and the fuse. Some meters show a reversed cell as zero."
            fix = "Swap its leads." if volts < -_NO_CELL else fix
            yield failure(subject, "polarity", f"{name} reads {volts:.3f} V", fix)
    if voltages and all(volts >= _NO_CELL for volts in voltages.values()):
        yield Finding(subject, "polarity", "every meter sees a cell the right way round")


def _agreement(subject: str, voltages: dict[str, float], allowed: float) -> Finding:
    text = ", ".join(f"{name} {volts:.4f} V" for name, volts in voltages.items())
    if len(voltages) < 2:
        return Finding(subject, "meters", text, "note", "No other meter checks it. Add a DAQ.")
    low, high = min(voltages.values()), max(voltages.values())
    if high - low > allowed + 0.002 * high:
        fix = "Check that all are on the same cell and that each series cell has an input."
        return failure(subject, "meters", text, f"{fix} If so, calibrate them.")
    return Finding(subject, "meters", text)


def _temperatures(subject: str, rig: Channel, sample: Sample) -> list[Finding]:
    named = dict(zip(map(str, rig.wiring.temperatures), sample.temperatures, strict=True))
    named |= {"air": sample.ambient} if rig.chamber or rig.wiring.ambient else {}
    text = ", ".join(f"{name} {degrees:.1f} degC" for name, degrees in named.items())
    if not all(_PLAUSIBLE[0] <= degrees <= _PLAUSIBLE[1] for degrees in named.values()):
        fix = "Check for an open or reversed thermocouple, its type, and degrees Fahrenheit."
        return [failure(subject, "temperatures", text.replace("nan degC", "open"), fix)]
    if not sample.temperatures:
        return [
            Finding(subject, "temperatures", text or "none", "note", "Put a probe on the cell.")
        ]
    if max(named.values()) - min(named.values()) > _PROBE_AGREEMENT:
        fix = "They differ. If the cell has had time to settle, check the probes and their type."
        return [Finding(subject, "temperatures", text, "note", fix)]
    return [Finding(subject, "temperatures", text)]
