"""What can go wrong with an instrument. Every message starts with the instrument's name."""


class InstrumentError(Exception):
    """Any failure of an instrument. A driver raises one of its three subclasses.

    Args:
        instrument: The instrument's name in the bench file. It is kept as `instrument`.
        problem: What went wrong, and if possible the fix. It follows the name and a colon.
    """

    def __init__(self, instrument: str, problem: str) -> None:
        super().__init__(f"{instrument}: {problem}")
        self.instrument = instrument


class LinkLost(InstrumentError):
    """The instrument gave no trustworthy answer, or has lost its settings since it was armed.

    A bench with `reconnect_for` tries to connect and arm it again.
    """


class WrongInstrument(InstrumentError):
    """Something other than the expected instrument answered."""


class Refused(InstrumentError):
    """The instrument answers, but does not do as it was told. This trips a run."""
