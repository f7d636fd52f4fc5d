"""What a user should know about how the input was read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class VectorDoubt(NamedTuple):
    """A warning that bond vectors may be wrong: by multiples of `shift`, or if None in any way."""

    message: str
    shift: tuple[float, ...] | None = None


@dataclass
class Doubts:
    """Messages of one line, which readers add to.

    Attributes
    ----------
    warnings
        The input can be read in another way, which would give other results.
    vectors
        The same, but only if a term depends on the bond vectors.
    rashba_warnings
        The same, but only if a Rashba term is added later.
    notes
        A documented rule was applied that other programs do not share.
    """

    warnings: list[str] = field(default_factory=list)
    vectors: list[VectorDoubt] = field(default_factory=list)
    rashba_warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def about(self, path: Path) -> Iterator[None]:
        """Name a file in the refusal and in the messages that arise meanwhile."""
        earlier = [(messages, len(messages)) for messages in (self.warnings, self.notes)]
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{path}, {error}") from None
        finally:
            for messages, start in earlier:
                messages[start:] = [f"{path.name}, {message}" for message in messages[start:]]
