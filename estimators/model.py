"""The equivalent circuit of one series element, as a grid that compiled code can look up."""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, compiled, inlined
from profiles.cell.file import Cell, Model
from profiles.cell.tables import Table

# What the grid holds at each point. Each RC pair's resistance and time constant follow from PAIRS.
OCV, OCV_SLOPE, SOE, HYSTERESIS, ERROR, R0, TRANSFER, KNEE, PAIRS = range(9)
# What a cell remembers besides its SOC and RC voltages.
LOOP, LEAD = range(2)
MEMORY = 2
GAS_CONSTANT = 8.314462618
KELVIN = 273.15
REFERENCE_TEMPERATURE = 25.0
_NO_KNEE = 1e12


class Circuit(NamedTuple):
    """Parallel cells count as one larger cell."""

    grid: Array  # [temperature, soc, parameter]
    socs: Array
    temperatures: Array
    efficiency: float
    hysteresis_rate: float
    depths: Array  # of depletion, in seconds, at each temperature
    depletion_time: float
    load_error: float


def circuit_of(cell: Cell) -> Circuit:
    """For a cell with no model, a straight OCV across its window, to guess the first SOC from."""
    window = Table.over_soc((0.0, 1.0), (cell.limits.min_voltage, cell.limits.max_voltage))
    model = cell.model or Model(ocv=window, r0=Table.constant(1e-9))
    hysteresis = model.hysteresis.voltage if model.hysteresis else Table.constant(0.0)
    tables = [
        model.ocv,
        hysteresis,
        model.r0,
        transfer := model.charge_transfer.r if model.charge_transfer else Table.constant(0.0),
        knee := model.charge_transfer.knee if model.charge_transfer else Table.constant(_NO_KNEE),
        depth := model.depletion.depth if model.depletion else Table.constant(0.0),
        model.error.voltage,
        *(t for pair in model.rc for t in (pair.r, pair.tau)),
    ]
    knots = [soc for table in tables for soc in table.soc]
    socs = np.unique(np.round([*np.linspace(0, 1, 21), *knots], 9))  # SOE curves between knots
    steps = np.arange(-40.0, 101.0) if model.activation_energy else [0.0, REFERENCE_TEMPERATURE]
    temperatures = np.unique([*steps, *(each for table in tables for each in table.temperature)])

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
        np.stack(columns, axis=-1),
        socs,
        temperatures,
        model.coulombic_efficiency,
        model.hysteresis.rate if model.hysteresis else 0.0,
        _resample(depth, socs, temperatures)[:, 0].copy(),
        model.depletion.tau if model.depletion else 0.0,
        model.error.load,
    )


def with_pairs(circuit: Circuit, count: int) -> Circuit:
    """The circuit with exactly `count` RC pairs, the fastest first.

    The two that are cheapest to merge (small, or close in time constant) are merged until it fits.
    """
    grid = circuit.grid
    pairs = [grid[:, :, k : k + 2] for k in range(PAIRS, grid.shape[2], 2)]
    room = int(np.abs(circuit.temperatures - REFERENCE_TEMPERATURE).argmin())
    pairs.sort(key=lambda pair: float(np.median(pair[room, :, 1])))
    while len(pairs) > count:
        ohms, taus = np.array([np.median(pair[room], axis=0) for pair in pairs]).T + 1e-12
        k = int(np.argmin(np.diff(np.log(taus)) ** 2 / (1 / ohms[1:] + 1 / ohms[:-1])))
        share, (fast, slow) = ohms[k] / (ohms[k] + ohms[k + 1]), pairs[k : k + 2]
        tau = fast[:, :, 1] ** share * slow[:, :, 1] ** (1 - share)
        pairs[k : k + 2] = [np.stack([fast[:, :, 0] + slow[:, :, 0], tau], axis=-1)]
    while len(pairs) < count:  # one too small to matter, and slower than the rest
        tau = 10 * pairs[-1][:, :, 1] if pairs else np.full(grid.shape[:2], 30.0)
        pairs.append(np.stack([1e-3 * grid[:, :, R0], tau], axis=-1))
    return circuit._replace(grid=np.concatenate([grid[:, :, :PAIRS], *pairs], axis=-1))


def mean_open_circuit_voltage(circuit: Circuit) -> float:
    """Over the whole SOC range at 25 degC, which is Wh for each Ah."""
    row = circuit.grid[np.abs(circuit.temperatures - REFERENCE_TEMPERATURE).argmin()]
    within = (circuit.socs >= 0) & (circuit.socs <= 1)
    return float(np.trapezoid(row[within, OCV], circuit.socs[within]))


def arrhenius(activation_energy: float, temperatures: Array) -> Array:
    """How many times its value at 25 degC a resistance has."""
    inverse = 1 / (temperatures + KELVIN) - 1 / (REFERENCE_TEMPERATURE + KELVIN)
    return np.exp(activation_energy / GAS_CONSTANT * inverse)


def _resample(table: Table, socs: Array, temperatures: Array, extend: bool = False) -> Array:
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
    share = share if extend else np.clip(share, 0, 1)
    weights = np.zeros((len(points), len(axis)))
    weights[np.arange(len(points)), left] = 1 - share
    weights[np.arange(len(points)), left + 1] = share
    return weights


def _state_of_energy(ocv: Array, socs: Array) -> Array:
    """The share of the open-circuit energy that lies below each SOC."""
    slices = (ocv[:, 1:] + ocv[:, :-1]) / 2 * np.diff(socs)
    energy = np.column_stack([np.zeros(len(ocv)), np.cumsum(slices, axis=1)])
    empty, full = (energy[:, np.searchsorted(socs, end), None] for end in (0.0, 1.0))
    return np.asarray((energy - empty) / (full - empty), dtype=np.float64)


@inlined
def _bracket(axis: Array, value: float) -> tuple[int, float]:
    # Unsigned, so that no index is checked for counting from the end.
    low, high, one = np.uint64(0), np.uint64(len(axis) - 1), np.uint64(1)
    while high - low > one:
        middle = (low + high) >> one
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    return int(np.int64(low)), (value - axis[low]) / (axis[low + one] - axis[low])


@inlined
def _between(grid: Array, t: int, s: int, which: int, along: float, warm: float) -> float:
    cold = grid[t, s, which] + along * (grid[t, s + 1, which] - grid[t, s, which])
    hot = grid[t + 1, s, which] + along * (grid[t + 1, s + 1, which] - grid[t + 1, s, which])
    return float(cold + warm * (hot - cold))


@inlined
def look_up(circuit: Circuit, soc: float, temperature: float, values: Array) -> None:
    """Fills `values`. Past the ends of the grid the OCV keeps its slope, and the rest hold."""
    grid = circuit.grid
    s, along = _bracket(circuit.socs, soc)
    t, warm = _bracket(circuit.temperatures, temperature)
    warm, within = min(max(warm, 0.0), 1.0), min(max(along, 0.0), 1.0)
    for k in range(len(values)):
        values[k] = _between(grid, t, s, k, within, warm)
    values[OCV_SLOPE] = _between(grid, t, s, OCV_SLOPE, 0.0, warm)
    if along != within:
        values[OCV] = _between(grid, t, s, OCV, along, warm)
        values[SOE] = _between(grid, t, s, SOE, along, warm)


@inlined
def soc_change(circuit: Circuit, current: float, seconds: float, capacity: float) -> float:
    return (circuit.efficiency if current > 0 else 1.0) * current * seconds / 3600 / capacity


@compiled
def value_at(circuit: Circuit, which: int, soc: float, temperature: float) -> float:
    """One entry of what `look_up` gives."""
    s, along = _bracket(circuit.socs, soc)
    t, warm = _bracket(circuit.temperatures, temperature)
    along = along if which <= SOE else min(max(along, 0.0), 1.0)
    return _between(circuit.grid, t, s, which, along, min(max(warm, 0.0), 1.0))


@inlined
def depletion_depth(circuit: Circuit, temperature: float) -> float:
    t, warm = _bracket(circuit.temperatures, temperature)
    return float(
        circuit.depths[t] + min(max(warm, 0.0), 1.0) * (circuit.depths[t + 1] - circuit.depths[t])
    )


@inlined
def remember(
    circuit: Circuit, memory: Array, moved: float, seconds: float, temperature: float
) -> None:
    """Moves the hysteresis and the surface's lead on, while the SOC changes by `moved`."""
    if circuit.hysteresis_rate:
        side = math.copysign(1.0, moved)
        memory[LOOP] = side + (memory[LOOP] - side) * math.exp(
            -circuit.hysteresis_rate * abs(moved)
        )
    if circuit.depletion_time and seconds > 0:
        lead = depletion_depth(circuit, temperature) * moved / seconds
        memory[LEAD] = lead + (memory[LEAD] - lead) * math.exp(-seconds / circuit.depletion_time)


@inlined
def prompt_voltage(values: Array, current: float) -> float:
    """Across R0, whose charge-transfer part gives way above the knee."""
    knee, transfer = values[KNEE], min(values[TRANSFER], values[R0])
    eased = knee * math.asinh(current / knee) if abs(current) > 1e-3 * knee else current
    return float(values[R0] * current - transfer * (current - eased))


@inlined
def scale_resistances(values: Array, factor: float) -> None:
    values[R0] *= factor
    values[TRANSFER] *= factor
    for column in range(PAIRS, len(values), 2):
        values[column] *= factor


@inlined
def open_circuit(values: Array, memory: Array) -> float:
    return float(values[OCV] + memory[LOOP] * values[HYSTERESIS])


def likely_hysteresis(soc: float) -> float:
    """A cell that is all but full has just been charged, and one all but empty discharged."""
    return float(soc > 0.95) - float(soc < 0.05)


def soc_at_voltage(circuit: Circuit, voltage: float, current: float, temperature: float) -> float:
    """The SOC at which a relaxed cell, just put under `current`, shows `voltage`."""
    row = circuit.grid[np.argmin(np.abs(circuit.temperatures - temperature))]
    loaded = np.maximum.accumulate(row[:, OCV] + current * row[:, R0])
    return float(np.clip(np.interp(voltage, loaded, circuit.socs), 0, 1))
