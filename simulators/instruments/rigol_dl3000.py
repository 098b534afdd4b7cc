"""The Rigol DL3021 load, with its Von latch set off on the front panel."""

from simulators.instruments.families.load import MODES, ScpiLoad
from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call

_MODE_NAMES = {"CURR": "CC", "VOLT": "CV", "RES": "CR", "POW": "CP"}


class SimulatedRigolDl3000(ScpiLoad):
    """Simulates the DL3021, which has a current limit for each of CC and CV."""

    identity = "RIGOL TECHNOLOGIES,DL3021,SIMULATED,00.01.05.00.01"

    def __init__(self, plant: Plant, terminals: Terminals) -> None:
        super().__init__(plant, terminals, volts=150, amperes=40, watts=200)
        self.store("mode", "[:SOURce]:FUNCtion", "CURR", _mode, _MODE_NAMES.__getitem__)
        self.level("von", "[:SOURce]:CURRent:VON", (0, 150), 0)
        self.level("CURR limit", "[:SOURce]:CURRent:ILIMt", (0, 70), 70)
        self.level("VOLT limit", "[:SOURce]:VOLTage:ILIMt", (0, 70), 70)
        self.flag("sense", "[:SOURce]:SENSe")
        self._defaults["latch"] = False  # no command reaches it
        self.power_on()

    def apply_settings(self) -> None:
        super().apply_settings()
        limit = self.stored.get(f"{self.stored['mode']} limit", self.stage.sink_current)
        self.stage.sink_current = min(self.stage.sink_current, limit)


def _mode(call: Call) -> str:
    return call.short_choice(*MODES)


def build(place: Placement) -> SimulatedRigolDl3000:
    return SimulatedRigolDl3000(place.plant, place.terminals)
