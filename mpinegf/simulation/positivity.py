"""Whether a two-particle matrix has stayed positive, and how much it was changed to that end."""

from dataclasses import dataclass

from mpinegf.model.batch import Rows

#: The negativity, and the sum of the purifications per site, that earn a warning.
NOTABLE_NEGATIVITY, NOTABLE_PURIFICATION = 1e-2, 0.1
#: With this negativity the equations themselves are diverging.
_DIVERGING = 0.25


@dataclass(kw_only=True)
class Positivity:
    """The worst that a run has shown so far. All stays 0 for a method that has no such matrix.

    Attributes
    ----------
    negativity, purification
        The greatest values of these datasets.
    negative_at, purified_at
        When each first became notable.
    """

    negativity: float = 0.0
    purification: float = 0.0
    negative_at: float | None = None
    purified_at: float | None = None

    def note_positivity(self, rows: Rows) -> None:
        """Take in sound rows of results."""
        if "negativity" not in rows:
            return
        times, negativity, purification = rows["time"], rows["negativity"], rows["purification"]
        self.negativity = float(negativity.max(initial=self.negativity))
        self.purification = float(purification.max(initial=self.purification))
        if self.negative_at is None and self.negativity > NOTABLE_NEGATIVITY:
            self.negative_at = float(times[negativity > NOTABLE_NEGATIVITY][0])
        if self.purified_at is None and self.purification > NOTABLE_PURIFICATION:
            self.purified_at = float(times[purification > NOTABLE_PURIFICATION][0])

    def lack_of_purification(self) -> str:
        """Word the cause of a failure and its remedy, if that is the cause."""
        if self.purification or self.negativity <= _DIVERGING:
            return ""
        return (
            f"the two-particle matrix has had negative probabilities since t = "
            f"{self.negative_at:g}; set solver.purify = true, or end the run earlier"
        )

    def positivity_warnings(self, motion: float) -> dict[str, str]:
        """Return the doubts by topic, given any notable `motion` of a switched state."""
        found = {}
        if self.negative_at is not None:
            remedy = (
                "purification cannot keep up, so check the results against a shorter solver.dt"
                if self.purification
                else "the run may diverge; set solver.purify = true"
            )
            found["negativity"] = (
                f"the two-particle matrix has negative probabilities from t = "
                f"{self.negative_at:g} on, down to {-self.negativity:.2g}; {remedy}"
            )
        if self.purified_at is not None:
            found["purification"] = (
                f"purification has changed the two-particle matrix by {self.purification:.2g} per "
                f"site, and by more than {NOTABLE_PURIFICATION:g} from t = {self.purified_at:g} "
                "on; the results may be off by 0.01 or more by then, so compare with another method"
            )
        if motion and self.purified_at == 0:
            found["motion"] = (
                f"the ground state is not stationary, and still moved by {motion:.2g} just before "
                "t = 0; purification keeps it moving, so that a slower switching need not help"
            )
        return found
