"""What is known of how a file is written."""

from dataclasses import dataclass, field

from symdeg.data.words import option, quoted
from symdeg.errors import DataError, DataWarning, warn


@dataclass
class Dialect:
    """How a file spells things, as given or as learnt from it, and the notes on all that was taken."""

    decimal: str | None = None
    dayfirst: bool | None = None
    usual_mark: str | None = "."  # decides "1.234" where nothing else does
    marks: set[str] = field(default_factory=set)  # those that some cell can only have as its decimal mark
    notes: dict[str, None] = field(default_factory=dict)
    figures: int = 2  # the least number of numbers or dates in a row of data

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"{option('decimal')} must be '.' or ',', not {quoted(self.decimal)}.")
        if self.dayfirst not in (None, True, False):
            raise DataError(f"{option('dayfirst')} must be True or False, not {quoted(self.dayfirst)}.")

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def warn(self, sentence: str) -> None:
        self.note(sentence)
        warn(sentence, DataWarning)
