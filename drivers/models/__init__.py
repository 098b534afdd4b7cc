"""Every driver, by the name that a bench file gives it. Each module here holds one."""

import importlib
import inspect
import logging
import pkgutil
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeGuard

from drivers.roles import Instrument

_logger = logging.getLogger(__name__)

ENTRY_POINTS = "cellbench.drivers"  # the group under which other packages register drivers
BUILT_IN = sorted(each.name.replace("_", "-") for each in pkgutil.iter_modules(__path__))


class _DriverRegistry(Mapping[str, type[Instrument]]):
    """The driver classes by name, built in or from other packages.

    Each is loaded when it is asked for. One that is not fit for use raises ValueError.
    """

    def __getitem__(self, name: str) -> type[Instrument]:
        if name not in BUILT_IN:
            return _from_another_package(self._registered[name])
        module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
        models = filter(_is_instrument, vars(module).values())
        return next(each for each in models if each.__module__ == module.__name__)

    def __contains__(self, name: object) -> bool:
        return name in BUILT_IN or name in self._registered

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({*BUILT_IN, *self._registered}))

    def __len__(self) -> int:
        return len({*BUILT_IN, *self._registered})

    @cached_property
    def _registered(self) -> dict[str, Any]:
        from importlib.metadata import entry_points

        return {each.name.lower(): each for each in entry_points(group=ENTRY_POINTS)}


def _is_instrument(thing: object) -> TypeGuard[type[Instrument]]:
    return inspect.isclass(thing) and issubclass(thing, Instrument)


def _from_another_package(entry_point: Any) -> type[Instrument]:
    """Loads a plug-in's driver, and checks that it has all that its role needs."""
    who = f"the driver '{entry_point.name}' ({entry_point.value})"
    _logger.debug("Loading %s", who)
    try:
        model: type[Instrument] = entry_point.load()
    except Exception as error:  # it is somebody else's code
        raise ValueError(f"{who} cannot be loaded ({error!r}). Install it again.") from None
    if not (_is_instrument(model) and model.role):
        raise ValueError(f"{who} has no role. Derive it from one, such as Load.")
    lacks = sorted(model.__abstractmethods__)
    lacks += [name for name in ("about", "dialect", "timing") if not hasattr(model, name)]
    if lacks:
        raise ValueError(f"{who} lacks {', '.join(lacks)}. Its author has to add that.")
    return model


MODELS = _DriverRegistry()
