"""Measure what a full V costs in second Born, with no use of symmetry. Needs two idle cores."""

import numpy as np
from harness import main, release, step_seconds

import mpinegf

REPEATS = 2


def steps() -> None:
    """Give a step at 48 sites in on-site steps (target 6 at most), and its speed-up (1.7)."""
    on_site = release([8, 6], 1000, symmetry=False)
    ohno = mpinegf.read_job(on_site, ["interaction.V=ohno", "interaction.range=1"])
    one, two = np.inf, np.inf
    for _ in range(REPEATS):
        one = np.minimum(one, step_seconds(1, on_site, ohno))
        two = min(two, *step_seconds(2, ohno))
    plain, full = np.atleast_1d(one)
    print(
        f"on-site {1e3 * plain:.0f} ms, with V {1e3 * full:.0f} ms: {full / plain:.1f} on-site "
        f"steps. Two ranks are {full / two:.2f} times faster."
    )


if __name__ == "__main__":
    main(__doc__, steps)
