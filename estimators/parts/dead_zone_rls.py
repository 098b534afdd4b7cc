"""R0 from steps of current, by recursive least squares: Klintberg 2018, equation 4.4.

One gain serves a whole string (5.3). `p` is the P of that equation.
"""

from estimators.compiled import inlined


@inlined
def shared_gain(p: float, step: float, dead_zone: float, forgetting: float) -> tuple[float, float]:
    """Gives the gain and the next P. In the dead zone P holds, or forgetting would wind it up."""
    if abs(step) <= dead_zone:
        return 0.0, p
    p /= forgetting + step * step * p
    return p * step, p


@inlined
def updated(ohms: float, gain: float, voltage_step: float, current_step: float) -> float:
    """Gives one cell's resistance after a step."""
    return ohms + gain * (voltage_step - ohms * current_step)
