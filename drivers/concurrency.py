"""Talking to different instruments at once."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

A = TypeVar("A")
B = TypeVar("B")


async def side_by_side(
    first: Coroutine[Any, Any, A], second: Coroutine[Any, Any, B]
) -> tuple[A, B]:
    """Runs two coroutines at once, and gives both results.

    As with a task group, nothing is left running when it ends, but it costs only one task.
    """
    task = asyncio.create_task(second)
    try:
        return await first, await task
    finally:
        was_running = task.cancel()
        if not was_running and not task.cancelled():
            task.exception()  # seen, so that asyncio does not print it later
