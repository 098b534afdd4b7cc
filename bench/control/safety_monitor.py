"""Holds each sample against every check, before anything else sees it."""

import math
from dataclasses import replace

from bench.control.context import RunContext
from bench.hardware.channel import Channel
from bench.safety.as_left import LastSeen
from bench.safety.behaviour.rest_check import RestCheck
from bench.safety.behaviour.watch import BehaviourWatch, Demand, Meters
from bench.safety.behaviour.wiring_proof import WiringProof
from bench.safety.frozen_inputs import FrozenInputs, frozen_reading
from bench.safety.leads import Leads
from bench.safety.limits import Breach, LimitWatch, Trip
from bench.safety.measurement_limits import MeasurementLimits, has_a_limit
from bench.safety.plausibility import Plausibility
from bench.sample import Sample
from db.log.records import Level
from drivers.errors import InstrumentError
from drivers.roles import Setpoint
from profiles.measurements import Measurement


def meters_of(channel: Channel, max_lead_resistance: float) -> Meters:
    """What the channel's meters can tell. Its DAQs must be configured."""
    daqs = [channel.daqs[each.daq] for each in channel.wiring.cell_voltages]
    if daqs:
        resolution = max(daq.voltage_resolution for daq in daqs)
    else:
        resolution = 2 * max(unit.voltage_step for unit in channel.source.instruments)
    return Meters(channel.source.current_accuracy, resolution, bool(daqs), max_lead_resistance)


class SafetyMonitor:
    """Judges a run's samples: by the limits, by each other, and by how the cell should behave.

    It only judges. It talks to no instrument, and uses no estimator, disk or network.
    """

    def __init__(self, context: RunContext, leads: dict[int, Leads]) -> None:
        job = context.job
        channel = context.channel
        wiring = job.wiring
        accuracy = channel.source.current_accuracy
        has_two_outputs = len(channel.source.instruments) > 1
        self.limits = LimitWatch(job.cell, accuracy, bool(wiring.ambient), job.schedule.safety)
        self._cell = job.cell
        self._channel = channel
        self._events = context.events
        self._measurement_limits = MeasurementLimits(wiring.measurements)
        self._load_correction = wiring.correction(f"{wiring.load}/voltage")
        self._frozen_inputs = FrozenInputs(wiring.inputs)
        self._plausibility = Plausibility(
            leads, wiring.voltage_agreement, accuracy, job.cell.pack_capacity
        )
        meters = meters_of(channel, leads[1].highest)
        self._behaviour = BehaviourWatch(job.cell, meters, wiring.loosen)
        self._rest_check = RestCheck(job.cell, accuracy, wiring.voltage_agreement, has_two_outputs)
        self._proof = WiringProof(
            job.channel, channel.station.unproven_steps, self._behaviour.response, has_two_outputs
        )
        self._sample = Sample(math.nan, 0.0, math.nan, math.nan)
        self._trusted: Sample | None = None  # the last in which nothing was in doubt
        self._tripped_on: Sample | None = None
        self._last_seen = LastSeen()
        for sentence in wiring.loosen.described():
            self._events.post(Level.WARNING, "loosened", sentence)

    @property
    def sample(self) -> Sample:
        """The last that passed."""
        return self._sample

    @property
    def in_doubt(self) -> bool:
        """Whether the readings disagree, though not yet for long enough to trip."""
        return self._plausibility.in_doubt

    @property
    def wants_a_rest(self) -> bool:
        """Whether the wiring has to be checked with no current, before the step goes on."""
        return self._rest_check.is_wanted

    @property
    def frozen(self) -> list[Measurement]:
        """The named measurements that have stopped moving."""
        return self._frozen_inputs.frozen

    def check_at_rest(self, sample: Sample) -> None:
        """Judges the cell before anything is switched on. Raises Trip."""
        self.limits.forget()
        breach = self.limits.why_not_start(sample, self._channel.source.is_blind)
        if breach is None:
            breach = self._plausibility.disagreement(sample)
        if breach:
            raise Trip(*breach)
        for breach in self._measurement_limits.breaches(sample):
            raise Trip(*breach)

    def start_from(self, sample: Sample) -> None:
        """Takes a sample at rest as the one that the next are compared with."""
        self._behaviour.restart()
        self._behaviour.breaches(sample, Demand(0.0))
        self._sample = sample

    def check(self, sample: Sample, step_charge: float, demand: Demand) -> None:
        """Judges a sample of a step that has moved `step_charge` Ah so far. Raises Trip."""
        breaches = self._breaches(sample, step_charge, demand)
        if breaches:
            self._tripped_on = sample
            self._proof.note_switching_off(sample.time)
            raise Trip(*breaches[0])

    def check_without_source(self, sample: Sample, may_be_charging: bool) -> None:
        """Judges what the DAQ and the chamber show, while the source is out of reach."""
        breaches = self.limits.breaches(sample, 0.0)
        breaches += self._measurement_limits.breaches(sample)
        if breaches:
            raise Trip(*breaches[0])
        if may_be_charging and (breach := self.limits.why_not_charge(sample)):
            raise Trip(*breach)

    def accept(self, sample: Sample) -> None:
        """Moves on to a sample that has passed."""
        self._ask_for_a_rest_if_needed(self._sample, sample)
        self._sample = sample
        if not self._plausibility.in_doubt:
            self._trusted = sample
            self._last_seen.current = sample.current

    def note_current(self, sample: Sample, interval: float) -> None:
        """Remembers the current that the cell will have to recover from."""
        self._last_seen.update(sample.current, 0.0 if sample.after_gap else interval)

    def post_warnings(self) -> None:
        warnings = self._behaviour.warnings
        while warnings:
            self._events.post(Level.WARNING, *warnings.pop(0))

    def take_last_seen(self, resistance: float) -> LastSeen:
        """Notes how the cell is left, which it is compared with after a gap, and gives a copy."""
        if self._trusted:
            self._last_seen.voltages = list(self._trusted.each_cell(self._cell.series))
            self._last_seen.resistance = resistance
        return replace(self._last_seen)

    def restore(self, last_seen: LastSeen) -> None:
        self._last_seen = replace(last_seen)

    def sample_that_tripped(self, error: Trip | InstrumentError) -> Sample | None:
        """The sample that shows the cell as it was when this error came, if one does."""
        if self._tripped_on:
            return self._tripped_on
        # While a run reconnects, none of the readings that are checked is kept.
        is_on_charging = isinstance(error, Trip) and error.limit == "charge_temperature"
        if is_on_charging and not self.limits.why_not_charge(self._sample):
            return None
        return self._sample

    def _breaches(self, sample: Sample, step_charge: float, demand: Demand) -> list[Breach]:
        """Those of the first check that finds any, since a later one may take it for granted."""
        if breaches := self.limits.breaches(sample, step_charge):
            return breaches
        setpoint = self._channel.source.setpoint
        if sample.measurements and (breaches := self._of_measurements(sample, setpoint)):
            return breaches
        if breaches := self._plausibility.breaches(sample, setpoint, demand.may_clamp):
            return breaches
        return self._misbehaviour(sample, demand)

    def _of_measurements(self, sample: Sample, setpoint: Setpoint | None) -> list[Breach]:
        self._frozen_inputs.update(sample, setpoint)
        frozen = [frozen_reading(each) for each in self.frozen if has_a_limit(each)]
        return self._measurement_limits.breaches(sample) + frozen

    def _misbehaviour(self, sample: Sample, demand: Demand) -> list[Breach]:
        last_seen = self._last_seen
        curve = self._behaviour.curve
        was_known = sample.after_gap and last_seen.cell_is_known
        if was_known and not last_seen.why_not_as_left(sample, self._cell):
            curve.cell_is_known = True
        breaches = self._behaviour.breaches(sample, demand, self._idle_voltage())
        last_seen.cell_is_known = self._behaviour.curve.cell_is_known
        return breaches

    def _ask_for_a_rest_if_needed(self, before: Sample, sample: Sample) -> None:
        channel = self._channel
        self._proof.update(before, sample)
        if channel.source.setpoint is None:
            self._rest_check.rested(meters_agree=not self.in_doubt)
            return
        if channel.wiring.loosen.voltage_response > 1:
            return
        doubt = ""
        if not self._behaviour.response.awaits_an_answer:  # or a rest would cut its trial short
            doubt = self._rest_check.judge(before, self._as_the_load_sees_it(sample))
        if not doubt and self._proof.needs_a_retest(sample) and channel.station.take_a_turn():
            doubt = "Another channel switched at the same moment as this one"
            self._proof.note_retest()
            self._rest_check.repeat_the_step()
        if doubt:
            message = f"{doubt}, so the current stops for a moment to check the wiring."
            self._events.post(Level.INFO, "wiring", message)

    def _as_the_load_sees_it(self, sample: Sample) -> Sample:
        """The sample with an idle load's voltage.

        With no DAQ, only that meter can show that the load's supply is on another cell.
        """
        if sample.cell_voltages:
            return sample
        voltage = self._idle_voltage()
        if math.isnan(voltage):
            return sample
        return replace(sample, voltage=voltage, source_voltage=voltage)

    def _idle_voltage(self) -> float:
        gain, offset = self._load_correction
        return gain * self._channel.source.idle_voltage + offset
