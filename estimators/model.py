"""The equivalent circuit of one series element, as a grid that compiled code can look up."""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, compiled, inlined
from estimators.records import Records, StateRecord
from profiles.cell.file import Cell, Model
from profiles.cell.tables import Table

# The columns of the grid, and so the entries of the `values` that every method looks up in it.
OCV = 0  # V
OCV_SLOPE = 1  # V for the whole range of SOC
SOE = 2  # the share of the open-circuit energy that is left
HYSTERESIS = 3  # V, either side of the OCV
ERROR = 4  # V, the residual of the model's fit
R0 = 5  # ohm
TRANSFER = 6  # ohm, the part of R0 that is charge transfer
KNEE = 7  # A, the current above which that part gives way
PAIRS = 8  # from here on, two columns for each RC pair
R1 = PAIRS  # ohm; any pair's resistance is at R1 + 2 * pair
TAU1 = PAIRS + 1  # s; and its time constant is at TAU1 + 2 * pair
R2 = R1 + 2
TAU2 = TAU1 + 2

GAS_CONSTANT = 8.314462618  # J / (mol K)
KELVIN = 273.15  # at 0 degC
REFERENCE_TEMPERATURE = 25.0  # degC
_NO_KNEE = 1e12  # A


class Circuit(NamedTuple):
    """A cell's model, ready for kernels. Parallel cells count as one larger cell."""

    grid: Array  # [temperature, soc, column]
    socs: Array
    temperatures: Array
    efficiency: float
    hysteresis_rate: float
    depths: Array  # of depletion, in seconds, at each temperature
    depletion_time: float
    load_error: float


class CellMemory(StateRecord):
    """What a cell remembers of its past, besides its SOC and its RC voltages."""

    hysteresis: float  # from -1 after a discharge to 1 after a charge
    lead: float  # the SOC of the electrodes' surface, less the cell's


def circuit_of(cell: Cell) -> Circuit:
    """Builds a cell's circuit.

    A cell with no model gets a straight OCV across its window, to guess the first SOC from.
    """
    model = cell.model
    if model is None:
        window = Table.over_soc((0.0, 1.0), (cell.limits.min_voltage, cell.limits.max_voltage))
        model = Model(ocv=window, r0=Table.constant(1e-9))
    hysteresis = model.hysteresis.voltage if model.hysteresis else Table.constant(0.0)
    transfer = model.charge_transfer.r if model.charge_transfer else Table.constant(0.0)
    knee = model.charge_transfer.knee if model.charge_transfer else Table.constant(_NO_KNEE)
    depth = model.depletion.depth if model.depletion else Table.constant(0.0)
    tables = [model.ocv, hysteresis, model.r0, transfer, knee, depth, model.error.voltage]
    for pair in model.rc:
        tables += [pair.r, pair.tau]
    socs, temperatures = _axes(tables, model.activation_energy)

    def resistance(table: Table) -> Array:
        energy = model.activation_energy if len(table.temperature) == 1 else 0.0
        factor = arrhenius(energy, temperatures)[:, None] / cell.parallel
        return _resample(table, socs, temperatures) * factor

    ocv = _resample(model.ocv, socs, temperatures, extend=True)
    slope = np.diff(ocv) / np.diff(socs)
    columns = [
        ocv,
        np.column_stack([slope, slope[:, -1]]),
        _state_of_energy(ocv, socs),
        _resample(hysteresis, socs, temperatures),
        _resample(model.error.voltage, socs, temperatures),
        resistance(model.r0),
        resistance(transfer),
        _resample(knee, socs, temperatures) * cell.parallel,
    ]
    for pair in model.rc:
        columns += [resistance(pair.r), _resample(pair.tau, socs, temperatures)]
    return Circuit(
        grid=np.stack(columns, axis=-1),
        socs=socs,
        temperatures=temperatures,
        efficiency=model.coulombic_efficiency,
        hysteresis_rate=model.hysteresis.rate if model.hysteresis else 0.0,
        depths=_resample(depth, socs, temperatures)[:, 0].copy(),
        depletion_time=model.depletion.tau if model.depletion else 0.0,
        load_error=model.error.load,
    )


def with_pairs(circuit: Circuit, count: int) -> Circuit:
    """Gives the circuit with exactly `count` RC pairs, the fastest first.

    The two that are cheapest to merge (small, or close in time constant) are merged until it fits.
    """
    grid = circuit.grid
    # Each pair is [temperature, soc, resistance or time constant].
    pairs = [grid[:, :, k : k + 2] for k in range(PAIRS, grid.shape[2], 2)]
    room = reference_row(circuit)
    pairs.sort(key=lambda pair: float(np.median(pair[room, :, 1])))
    while len(pairs) > count:
        ohms, taus = np.array([np.median(pair[room], axis=0) for pair in pairs]).T + 1e-12
        costs = np.diff(np.log(taus)) ** 2 / (1 / ohms[1:] + 1 / ohms[:-1])
        k = int(np.argmin(costs))
        fast, slow = pairs[k : k + 2]
        share = ohms[k] / (ohms[k] + ohms[k + 1])
        tau = fast[:, :, 1] ** share * slow[:, :, 1] ** (1 - share)
        pairs[k : k + 2] = [np.stack([fast[:, :, 0] + slow[:, :, 0], tau], axis=-1)]
    while len(pairs) < count:  # one too small to matter, and slower than the rest
        tau = 10 * pairs[-1][:, :, 1] if pairs else np.full(grid.shape[:2], 30.0)
        pairs.append(np.stack([1e-3 * grid[:, :, R0], tau], axis=-1))
    return circuit._replace(grid=np.concatenate([grid[:, :, :PAIRS], *pairs], axis=-1))


def reference_row(circuit: Circuit) -> int:
    """Gives the index of the grid's temperature that is nearest to 25 degC."""
    return int(np.abs(circuit.temperatures - REFERENCE_TEMPERATURE).argmin())


def mean_open_circuit_voltage(circuit: Circuit) -> float:
    """Gives the mean OCV over the whole SOC range at 25 degC, which is the Wh for each Ah."""
    row = circuit.grid[reference_row(circuit)]
    within = (circuit.socs >= 0) & (circuit.socs <= 1)
    return float(np.trapezoid(row[within, OCV], circuit.socs[within]))


def arrhenius(activation_energy: float, temperatures: Array) -> Array:
    """Gives how many times its value at 25 degC a resistance has."""
    inverse = 1 / (temperatures + KELVIN) - 1 / (REFERENCE_TEMPERATURE + KELVIN)
    return np.exp(activation_energy / GAS_CONSTANT * inverse)


def likely_hysteresis(soc: float) -> float:
    """Guesses the hysteresis from the SOC alone.

    A cell that is all but full has just been charged, and one all but empty discharged.
    """
    if soc > 0.95:
        return 1.0
    if soc < 0.05:
        return -1.0
    return 0.0


def guess_hysteresis(memories: Records[CellMemory], socs: Array) -> None:
    """Starts each cell's hysteresis where its first SOC makes it likely."""
    for memory, soc in zip(memories, socs, strict=True):
        memory.hysteresis = likely_hysteresis(soc)


def soc_at_voltage(circuit: Circuit, voltage: float, current: float, temperature: float) -> float:
    """Gives the SOC at which a relaxed cell, just put under `current`, shows `voltage`."""
    row = circuit.grid[np.argmin(np.abs(circuit.temperatures - temperature))]
    loaded = np.maximum.accumulate(row[:, OCV] + current * row[:, R0])
    return float(np.clip(np.interp(voltage, loaded, circuit.socs), 0, 1))


def _axes(tables: list[Table], activation_energy: float) -> tuple[Array, Array]:
    """The grid's SOCs and temperatures: every table's knots, and more where values curve."""
    socs = list(np.linspace(0, 1, 21))  # SOE curves between the knots
    temperatures = [0.0, REFERENCE_TEMPERATURE]
    if activation_energy:
        temperatures = np.arange(-40.0, 101.0).tolist()
    for table in tables:
        socs.extend(table.soc)
        temperatures.extend(table.temperature)
    return np.unique(np.round(socs, 9)), np.unique(temperatures)


def _resample(table: Table, socs: Array, temperatures: Array, extend: bool = False) -> Array:
    """A table as [temperature, soc]. With `extend` it keeps its slope past its ends in SOC."""
    values = np.array(table.values)
    over_soc: Array = values @ _weights(table.soc, socs, extend).T
    return _weights(table.temperature, temperatures) @ over_soc


def _weights(knots: tuple[float, ...], points: Array, extend: bool = False) -> Array:
    """The matrix that interpolates linearly from `knots` to `points`."""
    if len(knots) == 1:
        return np.ones((len(points), 1))
    axis = np.array(knots)
    left = np.clip(np.searchsorted(axis, points, side="right") - 1, 0, len(axis) - 2)
    share = (points - axis[left]) / (axis[left + 1] - axis[left])
    if not extend:
        share = np.clip(share, 0, 1)
    weights = np.zeros((len(points), len(axis)))
    weights[np.arange(len(points)), left] = 1 - share
    weights[np.arange(len(points)), left + 1] = share
    return weights


def _state_of_energy(ocv: Array, socs: Array) -> Array:
    """The share of the open-circuit energy that lies below each SOC."""
    slices = (ocv[:, 1:] + ocv[:, :-1]) / 2 * np.diff(socs)
    energy = np.column_stack([np.zeros(len(ocv)), np.cumsum(slices, axis=1)])
    empty = energy[:, np.searchsorted(socs, 0.0), None]
    full = energy[:, np.searchsorted(socs, 1.0), None]
    return np.asarray((energy - empty) / (full - empty), dtype=np.float64)


@inlined
def _bracket(axis: Array, value: float) -> tuple[int, float]:
    """The segment of `axis` that holds `value`, and how far along it that lies.

    Past the ends of the axis the share is below 0 or above 1.
    """
    # Unsigned, so that no index is checked for counting from the end.
    one = np.uint64(1)
    low = np.uint64(0)
    high = np.uint64(len(axis) - 1)
    while high - low > one:
        middle = (low + high) >> one
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    return int(np.int64(low)), (value - axis[low]) / (axis[low + one] - axis[low])


@inlined
def _between(grid: Array, t: int, s: int, column: int, along: float, warm: float) -> float:
    """Interpolates from temperature `t` by the share `warm`, and from SOC `s` by `along`."""
    cold = grid[t, s, column] + along * (grid[t, s + 1, column] - grid[t, s, column])
    hot = grid[t + 1, s, column] + along * (grid[t + 1, s + 1, column] - grid[t + 1, s, column])
    return float(cold + warm * (hot - cold))


@inlined
def look_up(circuit: Circuit, soc: float, temperature: float, values: Array) -> None:
    """Fills `values`. Past the ends of the grid the OCV keeps its slope, and the rest hold."""
    grid = circuit.grid
    s, along = _bracket(circuit.socs, soc)
    t, warm = _bracket(circuit.temperatures, temperature)
    warm = min(max(warm, 0.0), 1.0)
    within = min(max(along, 0.0), 1.0)
    for column in range(len(values)):
        values[column] = _between(grid, t, s, column, within, warm)
    values[OCV_SLOPE] = _between(grid, t, s, OCV_SLOPE, 0.0, warm)
    if along != within:
        values[OCV] = _between(grid, t, s, OCV, along, warm)
        values[SOE] = _between(grid, t, s, SOE, along, warm)


@compiled
def value_at(circuit: Circuit, column: int, soc: float, temperature: float) -> float:
    """Gives one entry of what `look_up` gives."""
    s, along = _bracket(circuit.socs, soc)
    t, warm = _bracket(circuit.temperatures, temperature)
    if column > SOE:
        along = min(max(along, 0.0), 1.0)
    return _between(circuit.grid, t, s, column, along, min(max(warm, 0.0), 1.0))


@inlined
def soc_change(circuit: Circuit, current: float, seconds: float, capacity: float) -> float:
    """Gives the change of SOC that a current makes. With a `capacity` of 1 that is in Ah."""
    efficiency = circuit.efficiency if current > 0 else 1.0
    return efficiency * current * seconds / 3600 / capacity


@inlined
def depletion_depth(circuit: Circuit, temperature: float) -> float:
    """Gives the seconds of a steady current by which the surface's SOC comes to lead."""
    t, warm = _bracket(circuit.temperatures, temperature)
    warm = min(max(warm, 0.0), 1.0)
    return float(circuit.depths[t] + warm * (circuit.depths[t + 1] - circuit.depths[t]))


@inlined
def remember(
    circuit: Circuit, memory: CellMemory, moved: float, seconds: float, temperature: float
) -> None:
    """Moves the hysteresis and the surface's lead on, while the SOC changes by `moved`."""
    if circuit.hysteresis_rate:
        side = math.copysign(1.0, moved)
        kept = math.exp(-circuit.hysteresis_rate * abs(moved))
        memory.hysteresis = side + (memory.hysteresis - side) * kept
    if circuit.depletion_time and seconds > 0:
        steady = depletion_depth(circuit, temperature) * moved / seconds
        kept = math.exp(-seconds / circuit.depletion_time)
        memory.lead = steady + (memory.lead - steady) * kept


@inlined
def instantaneous_voltage(values: Array, current: float) -> float:
    """Gives the voltage across R0, whose charge-transfer part gives way above the knee."""
    knee = values[KNEE]
    transfer = min(values[TRANSFER], values[R0])
    eased = knee * math.asinh(current / knee) if abs(current) > 1e-3 * knee else current
    return float(values[R0] * current - transfer * (current - eased))


@inlined
def scale_resistances(values: Array, factor: float) -> None:
    values[R0] *= factor
    values[TRANSFER] *= factor
    for column in range(R1, len(values), 2):
        values[column] *= factor


@inlined
def open_circuit(values: Array, memory: CellMemory) -> float:
    """Gives the OCV with its hysteresis."""
    return float(values[OCV] + memory.hysteresis * values[HYSTERESIS])
