"""What `doctor` checks of each channel's wiring, from one sample of its cell at rest."""

import math
from collections.abc import Iterator

from bench.commissioning.findings import Finding, failure, note
from bench.commissioning.fixes import likely_fix
from bench.commissioning.instrument_checks import HIGHEST_CELL_VOLTAGE
from bench.hardware.calibration import MeterCorrections, reminders
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.safety.limits import LimitWatch
from bench.safety.measurement_limits import MeasurementLimits
from bench.sample import Sample
from drivers.errors import InstrumentError
from profiles.bench.file import Wiring
from profiles.cell.file import Cell
from profiles.measurements import Measurement
from profiles.schedule.wording.sentences import MIN_PERIOD

_NO_CELL = 0.2  # V; a meter that reads less sees no cell
_METER_ERROR = 0.002  # the share of the voltage by which sound meters may also differ
_LOWEST_PLAUSIBLE = -45.0  # degC
_HIGHEST_PLAUSIBLE = 85.0  # degC
_PROBE_AGREEMENT = 5.0  # K between the warmest and the coldest reading


async def examine_channel(
    channel: Channel, name: str, cell: Cell | None, failed: set[str]
) -> list[Finding]:
    """Checks a channel's readings, unless one of its instruments is among those that `failed`."""
    subject = f"channel {name}"
    lacking = [each for each in channel.instruments if each in failed]
    if lacking:
        return [note(subject, "wiring", f"not checked without {', '.join(lacking)}")]
    try:
        sample = await _take_sample(channel)
        source_voltages = await _read_source_voltages(channel)
    except InstrumentError as error:
        fix = likely_fix(error, channel.station.addresses[error.instrument])
        return [failure(subject, "wiring", str(error), fix)]
    findings = _voltages(subject, channel.wiring, sample, source_voltages)
    findings.append(_temperatures(subject, channel, sample))
    is_wired_soundly = all(each.result != "failed" for each in findings)
    if cell and is_wired_soundly:
        breach = LimitWatch(cell, math.inf).why_not_start(sample, channel.source.is_blind)
        if breach:
            fix = "Check the cell and its file."
            findings.append(failure(subject, "limits", breach.message, fix))
    for measurement in channel.wiring.measurements:
        findings.append(_measurement(subject, channel.wiring, measurement, sample))
    findings += [note(subject, "calibration", text) for text in reminders(channel.wiring)]
    return findings


async def _take_sample(channel: Channel) -> Sample:
    if channel.wiring.inputs:  # a sensor may need a higher range than a cell does
        await channel.configure_daqs(HIGHEST_CELL_VOLTAGE, MIN_PERIOD)
    air = math.nan
    if channel.chamber:
        climate = await channel.chamber.read()
        air = climate.temperature
    return await Sampler(channel).read(air)


async def _read_source_voltages(channel: Channel) -> dict[str, float]:
    """The voltage at each load, supply or source that can read it while off, by name."""
    corrections = MeterCorrections(channel.wiring, channel.source)
    voltages = {}
    for unit in channel.source.instruments:
        if unit.reads_voltage_when_off:
            current, voltage = await unit.measure()
            voltages[unit.name] = corrections.reading(unit, current, voltage).voltage
    return voltages


def _voltages(
    subject: str, wiring: Wiring, sample: Sample, source_voltages: dict[str, float]
) -> list[Finding]:
    """Checks every meter's polarity, and if that is right, that the meters agree."""
    cell_voltages = dict(zip(map(str, wiring.cell_voltages), sample.cell_voltages, strict=True))
    findings = list(_polarity(subject, source_voltages | cell_voltages))
    if all(each.result == "ok" for each in findings):
        totals = dict(source_voltages)
        if cell_voltages:
            totals["the DAQ"] = sample.voltage
        findings.append(_agreement(subject, totals, wiring.voltage_agreement))
    return findings


def _polarity(subject: str, voltages: dict[str, float]) -> Iterator[Finding]:
    """Gives a failure for each meter that sees no cell, or a reversed one."""
    if not voltages:
        yield failure(subject, "polarity", "nothing reads the cell at rest", "Add a DAQ input.")
    for name, volts in voltages.items():
        if math.isnan(volts):
            fix = "It is open or overloaded. Check its leads."
            yield failure(subject, "polarity", f"{name} has no reading", fix)
        elif volts < -_NO_CELL:
            yield failure(subject, "polarity", f"{name} reads {volts:.3f} V", "Swap its leads.")
        elif volts < _NO_CELL:
            fix = "Check its leads and the fuse. Some meters show a reversed cell as zero."
            yield failure(subject, "polarity", f"{name} reads {volts:.3f} V", fix)
    if voltages and all(volts >= _NO_CELL for volts in voltages.values()):
        yield Finding(subject, "polarity", "every meter sees a cell the right way round")


def _agreement(subject: str, voltages: dict[str, float], allowed: float) -> Finding:
    """Checks that meters across the same cell or pack differ by no more than `allowed` volts."""
    text = ", ".join(f"{name} {volts:.4f} V" for name, volts in voltages.items())
    if len(voltages) < 2:
        return note(subject, "meters", text, "No other meter checks it. Add a DAQ.")
    low = min(voltages.values())
    high = max(voltages.values())
    if high - low > allowed + _METER_ERROR * high:
        fix = "Check that all are on the same cell and that each series cell has an input."
        return failure(subject, "meters", text, f"{fix} If so, calibrate them.")
    return Finding(subject, "meters", text)


def _temperatures(subject: str, channel: Channel, sample: Sample) -> Finding:
    """Checks that the probes and the air read plausible temperatures, and much the same."""
    readings = dict(zip(map(str, channel.wiring.temperatures), sample.temperatures, strict=True))
    if channel.chamber or channel.wiring.ambient:
        readings["air"] = sample.ambient
    text = ", ".join(f"{name} {degrees:.1f} degC" for name, degrees in readings.items())
    if not all(_LOWEST_PLAUSIBLE <= each <= _HIGHEST_PLAUSIBLE for each in readings.values()):
        fix = "Check for an open or reversed thermocouple, its type, and degrees Fahrenheit."
        return failure(subject, "temperatures", text.replace("nan degC", "open"), fix)
    if not sample.temperatures:
        found = text if readings else "none"
        return note(subject, "temperatures", found, "Put a probe on the cell.")
    if max(readings.values()) - min(readings.values()) > _PROBE_AGREEMENT:
        fix = "They differ. If the cell has had time to settle, check the probes and their type."
        return note(subject, "temperatures", text, fix)
    return Finding(subject, "temperatures", text)


def _measurement(subject: str, wiring: Wiring, measurement: Measurement, sample: Sample) -> Finding:
    """Shows a named input's value, and fails one that has none or is outside its limits."""
    check = f"input {measurement.name}"
    named = wiring.inputs[measurement.name]
    value = sample.measurements[measurement.label]
    if named.sensor == "thermocouple":
        if_open = "It is open. Check the thermocouple and its terminals."
        if_outside = "Check what it is on, its type and polarity, and its min and max."
    else:
        if_open = "It is open or overloaded. Check its leads, and that it gives at most 10 V."
        if_outside = (
            f"The DAQ reads {named.reading_of(value):.4f} V. Check the sensor, its supply and its"
            " leads, and then scale, offset, min and max."
        )
    if not math.isfinite(value):
        return failure(subject, check, f"{named.input} has no reading", if_open)
    breaches = MeasurementLimits([measurement]).breaches(sample)
    if breaches:
        return failure(subject, check, breaches[0].message, if_outside)
    unit = "" if measurement.unit == "1" else f" {measurement.unit}"
    return Finding(subject, check, f"{value:.6g}{unit} on {named.input}")
