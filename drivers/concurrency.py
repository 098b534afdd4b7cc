"""Talking to different instruments at once."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

A = TypeVar("A")
B = TypeVar("B")


async def side_by_side(
    first: Coroutine[Any, Any, A], second: Coroutine[Any, Any, B]
) -> tuple[A, B]:
    """Like a task group, at the cost of one task: nothing is left running when it ends."""
    task = asyncio.ensure_future(second)
    try:
        return await first, await task
    finally:
        if not task.cancel() and not task.cancelled():
            task.exception()  # seen, so that asyncio does not print it later
