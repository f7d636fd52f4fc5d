"""The spectra of a probe, in one shape whatever the job asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpinegf.analysis.runs import name_of
from mpinegf.errors import InputError
from mpinegf.storage.results import Result


class Probed(NamedTuple):
    """The probes of a run that have ended.

    Attributes
    ----------
    values : (2, center, frequency, spin, operator) float
        `occupied` and `empty`.
    """

    centers: np.ndarray
    frequencies: np.ndarray
    values: np.ndarray

    def nearest(self, times: Sequence[float]) -> list[int]:
        """Return the probes nearest to some times; by default the first and the last."""
        times = times if len(times) else self.centers[[0, -1]].tolist()
        return list(dict.fromkeys(int(np.abs(self.centers - each).argmin()) for each in times))


def probed(result: Result, sites: Sequence[int] = ()) -> Probed:
    """Return them for all sites or wave vectors of the probe, or for some of its sites."""
    values = np.array([result.dataset(f"probe/{name}") for name in ("occupied", "empty")])
    assert result.job.probe
    centers, values = (
        np.atleast_1d(result.job.probe.center),
        values.reshape(2, -1, *values.shape[-3:]),
    )
    if sites:
        known = result.dataset("probe/site").tolist() if "probe/site" in result.datasets else []
        if missing := set(sites) - set(known):
            raise InputError(f"{name_of(result)} has no probe of site {min(missing)}; choose none")
        values = values[..., [known.index(site) for site in sites]]
    ended = ~np.isnan(values[0, :, 0, 0, 0])
    return Probed(centers[ended], result.dataset("probe/frequency"), values[:, ended])
