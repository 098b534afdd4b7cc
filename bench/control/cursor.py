"""A position in a schedule. Loops are counted, never unrolled."""

from typing import Any

from profiles.schedule import Node, Schedule
from profiles.steps import Repeat, Step


class Cursor:
    """A cycle is one pass of an outermost repeat. Steps before the first belong to cycle 1."""

    def __init__(self, schedule: Schedule) -> None:
        self.total = _count(schedule.body)
        self.number = 1
        self._root = Repeat(1, schedule.body)
        self._path = [[0, 1]]  # for each open block: the index in its body, and the pass
        self._passes = 0
        self.step: Step | None = self._descend()

    @property
    def cycle(self) -> int:
        return max(1, self._passes)

    def advance(self) -> None:
        self.number += 1
        blocks = self._blocks()
        while blocks:
            block, place = blocks.pop(), self._path[-1]
            place[0] += 1
            if place[0] == len(block.body) and place[1] < block.count:
                place[:] = 0, place[1] + 1
                self._passes += len(self._path) == 2
            if place[0] < len(block.body):
                self.step = self._descend()
                return
            self._path.pop()
        self.step = None

    def save(self) -> dict[str, Any]:
        path = [place.copy() for place in self._path]
        return {"number": self.number, "path": path, "passes": self._passes}

    def restore(self, saved: dict[str, Any]) -> None:
        self.number, self._path, self._passes = saved["number"], saved["path"], saved["passes"]
        self.step = self._descend() if self._path else None

    def _blocks(self) -> list[Repeat]:
        blocks = [self._root]
        for index, _ in self._path[:-1]:
            if isinstance(node := blocks[-1].body[index], Repeat):
                blocks.append(node)
        return blocks

    def _descend(self) -> Step:
        node = self._blocks()[-1].body[self._path[-1][0]]
        while isinstance(node, Repeat):
            self._path.append([0, 1])
            self._passes += len(self._path) == 2
            node = node.body[0]
        return node


def _count(body: tuple[Node, ...]) -> int:
    return sum(node.count * _count(node.body) if isinstance(node, Repeat) else 1 for node in body)
