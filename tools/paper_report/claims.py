"""What the paper reports, beside what the runs measure: a table for each figure."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

import mpinegf
from paper_report.calculations import Runs, exact_chain16
from paper_report.measures import (
    amplitude,
    distance,
    energy_change,
    first_site,
    main_period,
    parting,
    peak_near,
    stage_ends,
)

#: Rows of a claim and its measurement.
Table = list[tuple[str, str]]


def as_markdown(table: Table) -> str:
    """Return a table as Markdown."""
    rows = [("The paper reports", "We measure"), ("---", "---"), *table]
    return "".join(f"| {reported} | {measured} |\n" for reported, measured in rows)


def _step(runs: Runs) -> Table:
    def kept(system: str, suffix: str = "") -> str:
        names = {"exact": "exact", "GKBA": f"gkba{suffix}", "two-time": f"kbe{suffix}"}
        end = runs[f"{system}-exact"].time[-1]
        return f"Amplitude for t = {end - 5:g} to {end:g}: " + ", ".join(
            f"{label} {amplitude(runs[f'{system}-{name}'], end - 5, end):.2g}"
            for label, name in names.items()
        )

    exact, born, t_matrix = (runs[f"step2-{name}"] for name in ("exact", "gkba", "gkba-t-matrix"))
    return [
        ("2 sites, second Born: only the two-time oscillation dies away", kept("step2")),
        ("2 sites, T-matrix: the same", kept("step2", "-t-matrix")),
        ("8 sites, second Born: the same", kept("step8")),
        ("2 sites: the GKBA is quantitative only to t ≈ 2", f"Off {parting(born, exact)}"),
        (
            "2 sites: the GKBA is closer to exact with the T-matrix",
            f"Off {parting(t_matrix, exact)}. Distance up to t = 10: "
            f"{distance(t_matrix, exact, 0, 10):.3f}, against {distance(born, exact, 0, 10):.3f}",
        ),
        _two_time_drift(runs, ["step2-kbe", "step2-kbe-t-matrix", "step8-kbe"]),
    ]


def _two_time_drift(runs: Runs, names: list[str]) -> tuple[str, str]:
    drift = max(energy_change(runs[name]) for name in names)
    return (
        "(Our check of the long two-time step)",
        f"The total energy changes by at most {drift:.0e}",
    )


def _release8(runs: Runs) -> Table:
    exact, gkba = runs["release8-exact"], runs["release8-gkba"]
    table = [
        (
            "Hartree-Fock fails after two periods",
            f"Off {parting(runs['release8-hartree-fock'], exact)}; "
            f"the main period is {main_period(exact):.1f}",
        ),
        ("The GKBA holds for about seven periods, t ≈ 60", f"Off {parting(gkba, exact)}"),
    ]
    if two_time := runs.get("release8-kbe"):
        measured = (
            f"The two-time result is off {parting(two_time, exact)}. Distance up to t = 60: GKBA "
            f"{distance(gkba, exact, 0, 60):.3f}, two-time {distance(two_time, exact, 0, 60):.3f}"
        )
        table.append(("The GKBA beats the two-time result", measured))
        table.append(_two_time_drift(runs, ["release8-kbe"]))
    return table


def _spectrum(runs: Runs) -> Table:
    spectra = {
        "exact": mpinegf.spectrum(runs["kick8-exact"]),
        "Hartree-Fock": mpinegf.spectrum(runs["kick8-hartree-fock"]),
        "GKBA": mpinegf.spectrum(runs["kick8-gkba"], subtract=runs["kick8-gkba-unkicked"]),
    }
    omega, height = spectra["exact"].peaks()
    mean_field = np.interp(omega, spectra["Hartree-Fock"].omega, spectra["Hartree-Fock"].intensity)
    lacking = mean_field < height / 10

    def near(frequency: float) -> str:
        """Take the strongest exact peak that Hartree-Fock lacks, as the paper rounds it or near."""
        offset = np.where(lacking, np.abs(omega - frequency), np.inf)
        if offset.min() > 0.15:
            return "No such exact peak"
        line = omega[np.argmax(height * (offset <= (0.05 if offset.min() <= 0.05 else 0.15)))]
        return ", ".join(
            f"{name} {peak_near(found, line, found.resolution)}" for name, found in spectra.items()
        )

    above = ", ".join(f"{name} {np.sum(each.peaks()[0] > 4)}" for name, each in spectra.items())
    return [
        (
            "Seven orders of magnitude are resolved",
            f"Exact peaks from {height.max():.0e} down to {height[omega > 4].min():.0e}, "
            f"at a resolution of {spectra['exact'].resolution:.3f}",
        ),
        *(
            (f"Hartree-Fock lacks a side peak near {w}; the GKBA has it", near(w))
            for w in (1.3, 2.2)
        ),
        *((f"The same for a small peak near {w}", near(w)) for w in (2.7, 3.2, 3.6)),
        ("The same for all peaks above 4", f"Peaks above 4: {above}"),
    ]


def _release4(runs: Runs) -> Table:
    exact, gkba = runs["release4-exact"], runs["release4-gkba"]

    def by_window(measure: Callable[[float, float], float], edges: list[int]) -> str:
        return ", ".join(f"{measure(a, b):.2f} (t = {a} to {b})" for a, b in pairwise(edges))

    def ratio(start: float, stop: float) -> float:
        return amplitude(gkba, start, stop) / amplitude(exact, start, stop)

    def in_phase(start: float, stop: float) -> float:
        return np.corrcoef(first_site(gkba, start, stop), first_site(exact, start, stop))[0, 1]

    occupation = first_site(gkba)
    return [
        (
            "The GKBA is stable to t = 500",
            f"n₀ stays between {occupation.min():.2f} and {occupation.max():.2f}; "
            f"the energy changes by {energy_change(gkba):.0e}",
        ),
        (
            "Amplitudes part at t ≈ 90",
            f"Off {parting(gkba, exact)}. Ratio of the amplitudes: "
            + by_window(ratio, [0, 45, 90, 135, 180]),
        ),
        (
            "Phases part at t ≈ 180",
            f"Correlation: {by_window(in_phase, [0, 45, 90, 135, 180, 225])}",
        ),
        (
            "They are close again near t = 450",
            f"Correlation: {by_window(in_phase, [370, 425, 480])}",
        ),
    ]


def _release16(runs: Runs) -> Table:
    gkba, mean_field = runs["release16-gkba"], runs["release16-hartree-fock"]
    periods = ", ".join(
        f"{main_period(runs[f'release{sites}-gkba']):.1f} (N = {sites})" for sites in (4, 8, 16)
    )
    table = [
        (
            "Hartree-Fock holds for t ≲ 25",
            f"Off from the GKBA {parting(mean_field, gkba)}",
        ),
        ("The main period grows in proportion to N", f"GKBA: {periods}"),
    ]
    if exact := exact_chain16():
        time, occupation = exact
        errors = (
            np.abs(np.interp(time, run.time, first_site(run)) - occupation).max()
            for run in (mean_field, gkba)
        )
        measured = (
            "Up to t = {:g}, n₀ is off by at most {:.2g} in Hartree-Fock and {:.2g} in the GKBA"
        )
        table.append(("No exact result was available", measured.format(time[-1], *errors)))
    return table


def _stages(runs: Runs, reported: dict[str, str]) -> Table:
    return [
        (
            f"U = {runs[name].job.interaction.U:g}: the stages end at t = {ends}",
            "{:.1f}, {:.0f}, {:.0f}".format(*stage_ends(runs[name])),
        )
        for name, ends in reported.items()
    ]


def _stages8(runs: Runs) -> Table:
    reported = {
        "release8-exact": "3, 25, 50",
        "release8-exact-U0.25": "3, 15, 50",
        "release8-exact-U1": "3, 15, 75",
    }
    weak, stronger = runs["release8-gkba"], runs["release8-gkba-U0.25"]
    return [
        *_stages(runs, reported),
        (
            "The GKBA holds to t ≈ 25 at U = 0.25",
            f"Off {parting(stronger, runs['release8-exact-U0.25'])}",
        ),
        (
            "The total energy is conserved",
            f"In the GKBA it changes by {energy_change(weak):.0e} (U = 0.1) and "
            f"{energy_change(stronger):.0e} (U = 0.25)",
        ),
    ]


def _stages16(runs: Runs) -> Table:
    reported = {"release16-gkba": "5, 40, 50", "release16-gkba-U0.25": "5, 25, not given"}
    return _stages(runs, reported)


def _damping(runs: Runs) -> Table:
    changes = ", ".join(
        f"{energy_change(run):.1e} (γ = {run.job.solver.damping:g})"
        for run in (runs[f"release8-gkba{end}"] for end in ("", "-damping0.01", "-damping0.1"))
    )
    return [("Energy is conserved only for γ = 0", f"The total energy changes by {changes}")]


QUICK: dict[str, Callable[[Runs], Table]] = {
    "release8": _release8,
    "release4": _release4,
    "release16": _release16,
    "stages8": _stages8,
    "stages16": _stages16,
    "damping": _damping,
}
ALL = {"step": _step, "spectrum": _spectrum} | QUICK
