"""What is made from results: tables, spectra, comparisons and plots. No MPI and no display."""

from mpinegf.analysis.comparison import Comparison, compare
from mpinegf.analysis.fourier import Spectrum, spectrum
from mpinegf.analysis.plots import plot
from mpinegf.analysis.structure import StructureFactor, structure_factor
from mpinegf.analysis.two_time import SpectralFunction, spectral_function

__all__ = [
    "Comparison",
    "SpectralFunction",
    "Spectrum",
    "StructureFactor",
    "compare",
    "plot",
    "spectral_function",
    "spectrum",
    "structure_factor",
]
