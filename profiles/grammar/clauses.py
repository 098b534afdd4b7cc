"""What a step's text says, clause by clause, before anything is made of it."""

from dataclasses import dataclass, field
from enum import Enum

from profiles.parsing.quantities import Kind, Quantity

TWO_STEPS = "this is more than one step. Write each on a line of its own."


class AmountRole(Enum):
    """What the words before a value make of it."""

    BARE = ""  # no such word
    AT = "at"
    TO = "to"
    FOR = "for"
    UNTIL = "until"
    CUTOFF = "cut-off"
    LIMIT = "limit"


@dataclass(frozen=True, eq=False)
class Amount:
    """One value, with the words that belong to it."""

    quantity: Quantity
    text: str  # the value and its subject, for messages
    role: AmountRole
    lead: str  # the words before it that gave it its role, in lower case
    joint: str  # `or`, `and` or `then`, if one came before
    subject: str  # a key of the vocabulary's KINDS
    side: str  # `<` or `>`, if one was given
    per_cell: bool
    is_terse: bool  # no word names or compares it, as in PyBaMM
    name: str = ""  # of a measurement
    unit: str = ""  # of a measurement's level

    @property
    def kind(self) -> Kind:
        return self.quantity.kind


@dataclass(frozen=True)
class Keyword:
    """A verb or the name of a mode."""

    name: str
    is_verb: bool
    joint: str
    position: int  # how many amounts come before it


@dataclass
class Sentence:
    """All the clauses of one step."""

    keywords: list[Keyword] = field(default_factory=list)
    amounts: list[Amount] = field(default_factory=list)
    # The texts of the values in each other clause, by the name of its rule in the grammar.
    extras: dict[str, list[str]] = field(default_factory=dict)
    remarks: set[str] = field(default_factory=set)

    @property
    def verbs(self) -> list[str]:
        """The meaning of each verb, such as `charge`, in order."""
        return [keyword.name for keyword in self.keywords if keyword.is_verb]

    @property
    def modes(self) -> set[str]:
        """The modes that it names, such as `CC-CV`."""
        return {keyword.name for keyword in self.keywords if not keyword.is_verb}
