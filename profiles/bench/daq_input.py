"""The address of one input of a data acquisition unit (DAQ), such as `daq/101`."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from profiles.errors import quoted


class DaqInput(NamedTuple):
    """One input of a DAQ: the instrument's name in the bench file, and the input's number."""

    daq: str
    number: int

    def __str__(self) -> str:
        return f"{self.daq}/{self.number}"


def _daq_input(value: Any) -> DaqInput:
    match = re.fullmatch(r"(.+?) ?/ ?(\d{1,4})", str(value).strip())
    if not match:
        raise ValueError(f"{quoted(str(value))} is not a DAQ input. Write one such as daq/101.")
    return DaqInput(match[1], int(match[2]))


# The type of a key whose value is a DAQ input.
Input = Annotated[DaqInput, PlainValidator(_daq_input), PlainSerializer(str)]
