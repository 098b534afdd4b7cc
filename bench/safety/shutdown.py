"""The one way to switch off, for the controller, the guard and every command."""

import asyncio
from collections.abc import Callable, Iterable

from drivers.roles import Switchable

_GRACE = 1.5  # s for an instrument to switch off, on top of the glitch that its link rides out
_RETRY_PAUSE = 0.2  # s
_REMINDER_SECONDS = 60.0  # between alarms about an output that is still not confirmed off


async def switch_off(units: Iterable[Switchable]) -> dict[Switchable, str]:
    """Switches all off side by side, so that a dead one keeps no other on. Never raises.

    Returns:
        The reason for each that could not be confirmed off. It is empty if all are off.
    """
    units = list(units)
    attempts = [_switch_one_off(unit) for unit in units]
    problems = await asyncio.gather(*attempts)
    unconfirmed = {}
    for unit, problem in zip(units, problems, strict=True):
        if problem:
            unconfirmed[unit] = problem
    return unconfirmed


def not_confirmed(unconfirmed: dict[Switchable, str]) -> str:
    """Gives the text of the alarm for instruments that `switch_off` could not confirm off."""
    reasons = "; ".join(unconfirmed.values())
    return f"OUTPUTS NOT CONFIRMED OFF ({reasons})"


async def insist_on_off(
    unconfirmed: dict[Switchable, str], patience: float, alarm: Callable[[str], None]
) -> dict[Switchable, str]:
    """Tries again and again to switch off what a first attempt could not.

    Args:
        unconfirmed: What `switch_off` gave.
        patience: For how many seconds to try.
        alarm: Is given the text of an alarm at once, and then once a minute.

    Returns:
        The reason for each that is still not confirmed off.
    """
    loop = asyncio.get_running_loop()
    deadline = loop.time() + patience
    next_alarm_at = loop.time()
    while unconfirmed and loop.time() < deadline:
        if loop.time() >= next_alarm_at:
            next_alarm_at += _REMINDER_SECONDS
            alarm(not_confirmed(unconfirmed))
        await asyncio.sleep(_RETRY_PAUSE)
        unconfirmed = await switch_off(unconfirmed.keys())
    return unconfirmed


async def _switch_one_off(unit: Switchable) -> str:
    """Gives the reason why it is not confirmed off, which is empty only if it is off."""
    try:
        async with asyncio.timeout(unit.dialect.ride_through + _GRACE):
            await unit.switch_off()
    except TimeoutError:
        return f"{unit.name}: no answer"
    except Exception as error:  # even a bug in one driver must not stop the others
        if str(error):
            return str(error)
        return repr(error)
    return ""
