"""Measure what a full V costs in second Born, with no use of symmetry. Needs two idle cores."""

from harness import main, release, speed_up, step_seconds

import mpinegf


def steps() -> None:
    """Give a step at 48 sites in on-site steps (target 6 at most), and its speed-up (1.7)."""
    on_site = release([8, 6], 1000, symmetry=False)
    ohno = mpinegf.read_job(on_site, ["interaction.V=ohno", "interaction.range=1"])
    plain, full = step_seconds(on_site, ohno)
    print(
        f"on-site {1e3 * plain:.0f} ms, with V {1e3 * full:.0f} ms: {full / plain:.1f} on-site "
        f"steps; {speed_up(ohno)}"
    )


if __name__ == "__main__":
    main(__doc__, steps)
