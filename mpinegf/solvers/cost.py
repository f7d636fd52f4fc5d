"""What a run, or a part of it, asks of its busiest rank."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Work:
    """Counts of what takes time. They add up, and multiply by a number of repeats.

    Attributes
    ----------
    flops, replicated_flops
        Operations in matrix products: this rank's share of the distributed ones, and those
        that every rank repeats.
    streamed_bytes
        Bytes moved through memory by all other loops.
    sent_bytes, messages
        Bytes handed to MPI, and the number of MPI calls.
    calls
        Calls from Python to NumPy or to a kernel, which dominate on tiny clusters.
    """

    flops: float = 0.0
    replicated_flops: float = 0.0
    streamed_bytes: float = 0.0
    sent_bytes: float = 0.0
    messages: float = 0.0
    calls: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __rmul__(self, repeats: float) -> "Work":
        return Work(*(repeats * count for count in astuple(self)))


@dataclass(frozen=True)
class Cost:
    """Memory, disk and work. The costs of the parts of a solver add up.

    Attributes
    ----------
    memory
        Peak bytes, without the interpreter and the rows of results.
    checkpoint
        Bytes of the last checkpoint over all ranks, without the rows of results.
    work
        That of the whole run.
    growth
        The power of the time span with which the work grows.
    summary
        One sentence on the size of the problem and how it is stored.
    advice
        What else to try if the run is out of reach.
    """

    memory: int = 0
    checkpoint: int = 0
    work: Work = Work()
    growth: int = 1
    summary: str = ""
    advice: str = ""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.memory + other.memory,
            self.checkpoint + other.checkpoint,
            self.work + other.work,
            max(self.growth, other.growth),
            self.summary or other.summary,
            self.advice or other.advice,
        )
