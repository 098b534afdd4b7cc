"""The states in released checkpoints must go on meaning what they meant.

A state holds its records' numbers without names, so reordering fields would spoil it silently.
The file holds states that a release saved in the middle of a discharge of two cells, the next 100
samples, and the last row that the release gave for them. Its methods between them use every record.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from estimators.interface import Samples, Start
from estimators.registry import create_estimator
from tests.evidence.bench import built_in

RELEASED = json.loads(
    gzip.decompress(Path(__file__).with_name("released_states.json.gz").read_bytes())
)


@pytest.mark.parametrize("name", RELEASED["methods"])
def test_a_released_state_is_carried_on(name):
    released = RELEASED["methods"][name]
    currents = np.array(RELEASED["currents"])
    voltages = np.array(RELEASED["voltages"])
    samples = Samples(
        interval=np.full_like(currents, 2.0),
        current=currents,
        gap=np.zeros_like(currents),
        voltage=voltages,
        temperature=np.full_like(voltages, 25.0),
    )
    estimator = create_estimator(name, built_in("klintberg", series=2), Start())
    estimator.restore(released["saved"])
    np.testing.assert_equal(estimator.save(), released["saved"])
    np.testing.assert_allclose(estimator.update(samples)[-1], released["last_row"], rtol=1e-7)
