"""A driver in another package needs nothing but the names that `drivers` exports."""

import asyncio
import inspect
import typing

import pytest

import drivers
from drivers import Link, LinkLost, Reading, Transport, WrongInstrument
from tests.drivers.sensing import virtual
from tests.drivers.test_own_drivers import FILES

PACKAGES = ("bench", "db", "drivers", "estimators", "profiles", "simulators")
EXPORTED = [getattr(drivers, name) for name in drivers.__all__]
every_export = pytest.mark.parametrize("exported", EXPORTED, ids=drivers.__all__)


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def public_functions(cls):
    """Its constructor, methods and properties, as far as this project wrote them."""
    for name, member in inspect.getmembers(cls):
        function = member.fget if isinstance(member, property) else member
        is_public = name == "__init__" or not name.startswith("_")
        if is_public and inspect.isroutine(function) and is_ours(function):
            yield function


def classes_in(annotation):
    if isinstance(annotation, list):  # the arguments of a Callable
        parts = annotation
    elif typing.get_origin(annotation):
        parts = [typing.get_origin(annotation), *typing.get_args(annotation)]
    else:
        return {annotation} if inspect.isclass(annotation) else set()
    return set().union(*map(classes_in, parts))


@every_export
def test_every_base_and_every_type_in_a_signature_is_exported(exported):
    used = set(exported.__mro__)
    for annotated in (exported, *public_functions(exported)):
        used |= classes_in(list(typing.get_type_hints(annotated).values()))
    assert [each for each in used if is_ours(each) and each not in EXPORTED] == []


@every_export
def test_every_argument_is_described(exported):
    for function in public_functions(exported):
        if function.__name__ == "__init__":
            described = "".join(each.__doc__ or "" for each in exported.__mro__)
        else:
            described = inspect.getdoc(function)
        assert described, function
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert f"{name}: " in described, function


class Canned(Transport):
    """Answers from a table, and is silent to all else."""

    def __init__(self, answers):
        self.answers = answers
        self.waiting = b""

    async def open(self, timeout):
        pass

    async def close(self):
        pass

    async def write(self, data):
        self.waiting += self.answers.get(data, b"")

    async def read(self, timeout):
        if not self.waiting:
            await asyncio.sleep(timeout)
            raise TimeoutError
        data = self.waiting
        self.waiting = b""
        return data


def manuals_driver(answers):
    module = {}
    exec(FILES["acme_driver.py"], module)
    model = module["AcmeLoad"]
    return model(Link("load", Canned(answers), model.dialect))


@virtual
async def test_a_plug_in_can_be_tried_without_its_instrument():
    load = manuals_driver(
        {
            b"*IDN?\n": b"ACME,EL-100,7\n",
            b"INP?\n": b"0\n",
            b"MEAS:CURR?\n": b"1.5\n",
            b"MEAS:VOLT?\n": b"3.7\n",
        }
    )
    await load.connect()
    assert load.link.identity == "ACME,EL-100,7"
    assert await load.measure() == Reading(-1.5, 3.7)
    with pytest.raises(WrongInstrument):
        await manuals_driver({b"*IDN?\n": b"OTHER,X\n"}).connect()
    with pytest.raises(LinkLost):
        await manuals_driver({}).connect()
