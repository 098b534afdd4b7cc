"""Column labels: those of Battery Data Format, and ours in the same pattern."""

TIME = "Test Time / s"
UNIX_TIME = "Unix Time / s"
CURRENT = "Current / A"
VOLTAGE = "Voltage / V"
STEP = "Step Count / 1"
CYCLE = "Cycle Count / 1"
LOOP = "Loop Count / 1"
NET_CHARGE = "Net Capacity / Ah"
NET_ENERGY = "Net Energy / Wh"
SURFACE = "Surface Temperature / degC"
AMBIENT = "Ambient Temperature / degC"
TRUE_SOC = "True SOC / 1"
REFERENCE_SOC = "Reference SOC / 1"
AFTER_GAP = "After Gap / 1"
# Every table of a run's samples begins with these, in this order.
LEADING = (
    TIME,
    UNIX_TIME,
    CURRENT,
    VOLTAGE,
    STEP,
    CYCLE,
    NET_CHARGE,
    NET_ENERGY,
    AMBIENT,
    AFTER_GAP,
)


def cell_voltage(number: int) -> str:
    return f"Cell {number} Voltage / V"


def probe(number: int) -> str:
    return f"Probe {number} Temperature / degC"


def of_estimator(label: str, name: str, index: int) -> str:
    """Gives the label of an estimator's column, which begins with its name unless it is first."""
    if index == 0:
        return label
    return f"{name} {label}"
