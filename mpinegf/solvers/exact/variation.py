"""What varies within a segment, and what only looks as if it did."""

from dataclasses import replace

from mpinegf.model.one_body import OneBody
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Modulation, Segment


def steady_drives(segment: Segment) -> list[Modulation]:
    """Return those that are constant: a field without a frequency, or a charge at rest."""
    return [each for each in segment.modulations if _is_steady(each)]


def steady_one_body(segment: Segment) -> OneBody:
    """Return h at the times at which it does not vary."""
    return replace(segment, modulations=steady_drives(segment)).one_body(segment.start)


def varying_spans(segment: Segment) -> list[tuple[float, float]]:
    """Return the intervals in which H varies. They may overlap, and reach beyond the segment."""
    spans = [
        (max(each.acts[0], each.support[0]), min(each.acts[1], each.support[1]))
        for each in segment.modulations
        if not _is_steady(each)
    ]
    return [*spans, (segment.start, segment.stop)] if segment.interaction.ramp else spans


def is_driven(problem: Problem) -> bool:
    """Whether H ever varies smoothly."""
    return any(map(varying_spans, problem.segments()))


def _is_steady(modulation: Modulation) -> bool:
    """Samples cannot prove that of a Python drive."""
    return not modulation.frequency and not modulation.term
