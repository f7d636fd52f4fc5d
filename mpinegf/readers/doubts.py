"""What a user should know about how the input was read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Doubts:
    """Messages of one line, which readers add to.

    Attributes
    ----------
    warnings
        The input can be read in another way, which would give other results.
    pulse_warnings
        The same, but only if a pulse acts.
    notes
        A documented rule was applied that other programs do not share.
    """

    warnings: list[str] = field(default_factory=list)
    pulse_warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def about(self, path: Path) -> Iterator[None]:
        """Name a file in the refusal and in the messages that arise meanwhile."""
        earlier = [(messages, len(messages)) for messages in vars(self).values()]
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{path}, {error}") from None
        finally:
            for messages, start in earlier:
                messages[start:] = [f"{path.name}, {message}" for message in messages[start:]]
