"""What can go wrong with an instrument. Every message starts with the instrument's name."""


class InstrumentError(Exception):
    def __init__(self, instrument: str, problem: str) -> None:
        super().__init__(f"{instrument}: {problem}")
        self.instrument = instrument


class LinkLost(InstrumentError):
    """The instrument gave no trustworthy answer, or has lost its settings since it was armed."""


class WrongInstrument(InstrumentError):
    """Something other than the expected instrument answered."""


class Refused(InstrumentError):
    """The instrument answers, but does not do as it was told."""
