"""Nonequilibrium Green functions for Hubbard clusters, in parallel over MPI.

Names are imported on first use, so that reading results needs neither MPI nor Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpinegf.errors import InputError, MpinegfError, NumericalError
from mpinegf.version import VERSION

if TYPE_CHECKING:
    from mpinegf.analysis.comparison import Comparison, compare
    from mpinegf.analysis.fourier import Spectrum, spectrum
    from mpinegf.analysis.optics import Conductivity, Harmonics, conductivity, harmonics
    from mpinegf.analysis.structure import StructureFactor, structure_factor
    from mpinegf.analysis.two_time import SpectralFunction, spectral_function
    from mpinegf.checks.convergence import Convergence, converge
    from mpinegf.checks.crosscheck import crosscheck
    from mpinegf.checks.verdicts import CrossCheck
    from mpinegf.job import Job, read_job
    from mpinegf.plotting.plots import plot
    from mpinegf.simulation.api import resume, run
    from mpinegf.storage.results import Energy, Result, TwoTime, load

__version__ = VERSION

__all__ = [
    "Comparison",
    "Conductivity",
    "Convergence",
    "CrossCheck",
    "Energy",
    "Harmonics",
    "InputError",
    "Job",
    "MpinegfError",
    "NumericalError",
    "Result",
    "SpectralFunction",
    "Spectrum",
    "StructureFactor",
    "TwoTime",
    "compare",
    "conductivity",
    "converge",
    "crosscheck",
    "harmonics",
    "load",
    "plot",
    "read_job",
    "resume",
    "run",
    "spectral_function",
    "spectrum",
    "structure_factor",
]

_HOMES = {
    "Comparison": "analysis.comparison",
    "SpectralFunction": "analysis.two_time",
    "Spectrum": "analysis.fourier",
    "StructureFactor": "analysis.structure",
    "compare": "analysis.comparison",
    "plot": "plotting.plots",
    "spectral_function": "analysis.two_time",
    "spectrum": "analysis.fourier",
    "structure_factor": "analysis.structure",
    **dict.fromkeys(("Conductivity", "Harmonics", "conductivity", "harmonics"), "analysis.optics"),
    "Convergence": "checks.convergence",
    "converge": "checks.convergence",
    "CrossCheck": "checks.verdicts",
    "crosscheck": "checks.crosscheck",
    "Job": "job",
    "read_job": "job",
    "resume": "simulation.api",
    "run": "simulation.api",
    "Result": "storage.results",
    "Energy": "storage.results",
    "TwoTime": "storage.results",
    "load": "storage.results",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
