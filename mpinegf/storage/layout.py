"""The layout of the results file, and writing one."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mpinegf.model.observables import ENERGIES
from mpinegf.parallel.blocks import Block
from mpinegf.storage import formats, transfer

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Every dataset that a results file can hold, with its axes. xarray needs their names distinct.
AXES = {
    "time": ("time",),
    "density": ("time", "spin", "site"),
    "density_error": ("time", "spin", "site"),
    "double_occupancy": ("time", "site"),
    "double_occupancy_error": ("time", "site"),
    **{f"energy/{name}": ("time",) for name in ENERGIES},
    "energy_drift": ("time",),
    "natural_occupation_range": ("time", "extreme"),
    "bonds": ("bond", "end"),
    "bond_current": ("time", "spin", "bond"),
    "staggered_magnetization": ("time",),
    "magnetization": ("time", "axis", "site"),
    "positions": ("site", "direction"),
    "cloud_width": ("time",),
    "density_matrix": ("time", "spin", "site", "site2"),
    "spin_flip_matrix": ("time", "site", "site2"),
    "correlation": ("time", "spin", "spin2", "site", "site2"),
    "two_time/lesser": ("time", "time2", "spin", "site", "site2"),
    "two_time/greater": ("time", "time2", "spin", "site", "site2"),
}


def write_results(
    path: Path, comm: "Intracomm", blocks: Mapping[str, Block], attributes: Mapping[str, Any]
) -> None:
    """Replace the results file at `path`, with the root attributes of rank 0. Collective."""

    def annotate(file: h5py.File) -> None:
        formats.stamp(file, formats.RESULTS)
        file.attrs.update(attributes)
        scales = {"time": file["time"]}
        scales["time"].make_scale("time")
        for name in [name for name in blocks if name != "time"]:
            dataset = file[name]
            for index, (axis, length) in enumerate(zip(AXES[name], dataset.shape, strict=True)):
                if axis not in scales:
                    file[axis] = file["time"][()] if axis == "time2" else np.arange(length)
                    scales[axis] = file[axis]
                    scales[axis].make_scale(axis)
                dataset.dims[index].attach_scale(scales[axis])

    transfer.write_file(path, comm, blocks, annotate)
