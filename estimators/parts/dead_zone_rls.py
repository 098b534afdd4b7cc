"""R0 from steps of current: Klintberg 2018, equation 4.4. One gain serves a string (5.3)."""

from estimators.compiled import inlined


@inlined
def shared_gain(p: float, step: float, dead_zone: float, forgetting: float) -> tuple[float, float]:
    """The gain and the next P. Inside the dead zone P holds, or forgetting would wind it up."""
    if abs(step) <= dead_zone:
        return 0.0, p
    p /= forgetting + step * step * p
    return p * step, p


@inlined
def updated(ohms: float, gain: float, voltage_step: float, current_step: float) -> float:
    return ohms + gain * (voltage_step - ohms * current_step)
