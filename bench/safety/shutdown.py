"""The one way to switch off."""

import asyncio
from collections.abc import Callable, Iterable

from drivers.roles import Switchable

_GRACE = 1.5
_RETRY_PAUSE = 0.2
_REMINDER_SECONDS = 60.0


async def switch_off(units: Iterable[Switchable]) -> dict[Switchable, str]:
    """Switches all off side by side, so that a dead one keeps no other on. Never raises.

    Gives the reason for each that could not be confirmed off.
    """
    units = list(units)
    problems = await asyncio.gather(*map(_switch_one_off, units))
    return {unit: problem for unit, problem in zip(units, problems, strict=True) if problem}


def not_confirmed(unconfirmed: dict[Switchable, str]) -> str:
    return f"OUTPUTS NOT CONFIRMED OFF ({'; '.join(unconfirmed.values())})"


async def insist_on_off(
    unconfirmed: dict[Switchable, str], patience: float, alarm: Callable[[str], None]
) -> dict[Switchable, str]:
    """Tries again and again for `patience` seconds, and says so."""
    loop = asyncio.get_running_loop()
    deadline, reminder = loop.time() + patience, loop.time()
    while unconfirmed and loop.time() < deadline:
        if loop.time() >= reminder:
            reminder += _REMINDER_SECONDS
            alarm(not_confirmed(unconfirmed))
        await asyncio.sleep(_RETRY_PAUSE)
        unconfirmed = await switch_off(unconfirmed)
    return unconfirmed


async def _switch_one_off(unit: Switchable) -> str:
    try:
        async with asyncio.timeout(unit.dialect.ride_through + _GRACE):
            await unit.switch_off()
    except TimeoutError:
        return f"{unit.name}: no answer"
    except Exception as error:  # even a bug in one driver must not stop the others
        return str(error) or repr(error)
    return ""
