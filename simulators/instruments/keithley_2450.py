"""A Keithley 2450, or a 2460 for a cell that needs one. By default, off discharges the cell."""

from typing import Any

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError, short_form

_MODELS = {2450: (210.0, 1.05), 2460: (100.0, 7.0)}  # volts and amperes
_FUNCTIONS = ("VOLTage", "CURRent")
_OFF_STATES = ("NORMal", "HIMPedance", "ZERO", "GUARd")
_OVP_STEPS = ("NONE", "PROT2", "PROT5", "PROT10", "PROT20")
_LINE_FREQUENCY = 50  # Hz
_RELAY_TIME = 0.015  # s


class SimulatedKeithley2450(ScpiDevice):
    """Simulates a 2450 or 2460 in the SCPI command set, with its four kinds of off."""

    no_error = '0,"No error;0;0 0"'
    max_clients = 1

    def __init__(self, plant: Plant, terminals: Terminals, model: int) -> None:
        super().__init__(plant)
        self.identity = f"KEITHLEY INSTRUMENTS,MODEL {model},SIMULATED,1.7.7b"
        self._terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        volts, amperes = _MODELS[model]
        self.on("*LANG?", lambda _: "SCPI")
        self.flag("output", "OUTPut[:STATe]")
        self.on("OUTPut:SMODe", self._set_off_states)
        self.keyword("terminals", "ROUTe:TERMinals", "FRONt", "REAR")
        self.keyword("source", "SOURce:FUNCtion[:MODE]", *_FUNCTIONS)
        self.keyword("ovp", "SOURce:VOLTage:PROTection[:LEVel]", *_OVP_STEPS)
        self.store("meter", "[:SENSe]:FUNCtion[:ON]", "CURR", _function, '"{}:DC"'.format)
        self.level("ILIM", "SOURce:VOLTage:ILIMit[:LEVel]", (1e-9, amperes), 105e-6, ".6E")
        self.level("VLIM", "SOURce:CURRent:VLIMit[:LEVel]", (0.02, volts), 21, ".6E")
        self.on("SOURce:VOLTage:ILIMit[:LEVel]:TRIPped?", self._is_limiting)
        for function, highest in zip(_FUNCTIONS, (volts, amperes), strict=True):
            self._add_function(function, highest)
        self.on("READ?", self._read)
        self.on("MEASure?", self._read)
        self.power_on()

    def _add_function(self, function: str, highest: float) -> None:
        name = short_form(function)
        source = f"SOURce:{function}"
        sense = f"[:SENSe]:{function}"
        self.level(name, f"{source}[:LEVel][:IMMediate]", (-highest, highest), 0, ".6E")
        self.keyword(f"{name} off state", f"OUTPut:{function}:SMODe", *_OFF_STATES)
        self.flag(f"{name} read back", f"{source}:READ:BACK", True)
        self.flag(f"{name} four-wire", f"{sense}:RSENse")
        self.level(f"{name} speed", f"{sense}:NPLCycles", (0.01, 10), 1, "g")
        for side, root in (("source", source), ("meter", sense)):
            self.level(f"{name} {side} range", f"{root}:RANGe", (0, highest), highest, ".6E")
            self.flag(f"{name} {side} autorange", f"{root}:RANGe:AUTO", True)

    def delay(self, line: str) -> float:
        if line.upper().lstrip(":").startswith(("READ?", "MEAS")):
            cycles: float = self.stored[f"{self.stored['meter']} speed"]
            return self.query_time + 2 * cycles / _LINE_FREQUENCY  # the source is measured too
        return _RELAY_TIME if line.upper() == "OUTP ON" else super().delay(line)

    def change(self, name: str, value: Any) -> None:
        if name.endswith(("terminals", "four-wire")) and value != self.stored[name]:
            self.stored["output"] = False
        super().change(name, value)

    def apply_settings(self) -> None:
        stage = self.stage
        stored = self.stored
        off_state = None if stored["output"] else stored[f"{stored['source']} off state"]
        stage.on = off_state not in ("HIMP", "GUAR")
        if off_state:
            # Which range it is left on when autoranging is not known, so it is the highest.
            volts = 0.0
            amperes = stored["CURR meter range"] / 10
        elif stored["source"] == "VOLT":
            volts = stored["VOLT"]
            amperes = stored["ILIM"]
        else:
            volts = stored["VLIM"] if stored["CURR"] > 0 else -stored["VLIM"]
            amperes = abs(stored["CURR"])
        if stored["ovp"] != "NONE":
            volts = min(volts, float(stored["ovp"].removeprefix("PROT")))
        stage.ceiling = volts
        stage.floor = volts
        stage.source_current = amperes
        stage.sink_current = amperes

    def _set_off_states(self, call: Call) -> None:
        state = call.short_choice(*_OFF_STATES)
        self.stored |= {"VOLT off state": state, "CURR off state": state}

    def _is_limiting(self, _: Call) -> str:
        return f"{abs(self.stage.current) >= self.stored['ILIM']:d}"

    def _read(self, call: Call) -> str:
        stored = self.stored
        source = stored["source"]
        # With the relay open, its meters see nothing of the cell.
        voltage = self._terminals.voltage if self.stage.on else 0.0
        current = self.stage.current if self.stage.on else 0.0
        meters = {
            "VOLT": self.scientific("voltage1", voltage, 2e-5),
            "CURR": self.scientific("current1", current, 2e-6),
        }
        sourced = meters[source] if stored[f"{source} read back"] else f"{stored[source]:.6E}"
        elements = {"SOURCE": sourced, "READING": meters[stored["meter"]]}
        after_buffer_name = range(1, len(call.arguments))
        asked = [call.choice("SOURce", "READing", index=index) for index in after_buffer_name]
        if not asked:
            asked = ["READING"]
        return ",".join(elements[each] for each in asked)


def _function(call: Call) -> str:
    """The short form of a quoted function, such as `"CURR:DC"`."""
    quoted = call.argument()
    function = quoted[1:5]
    if quoted[0] not in "\"'" or function not in ("VOLT", "CURR"):
        raise ScpiError(-224, "Illegal parameter value")
    return function


def build(place: Placement) -> SimulatedKeithley2450:
    model = 2450 if place.amperes <= 1 else 2460
    return SimulatedKeithley2450(place.plant, place.terminals, model)
