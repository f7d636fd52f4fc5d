"""The layout of the results file, and writing one."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mpinegf.model.datasets import TIME2
from mpinegf.model.observables import DATASETS
from mpinegf.parallel.blocks import Block
from mpinegf.storage import formats, transfer

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def write_results(
    path: Path, comm: "Intracomm", blocks: Mapping[str, Block], attributes: Mapping[str, Any]
) -> None:
    """Replace the results file at `path`, with the root attributes of rank 0. Collective."""

    def annotate(file: h5py.File) -> None:
        formats.stamp(file, formats.RESULTS)
        file.attrs.update(attributes)
        scales = {}
        for name in blocks:
            dataset = file[name]
            for index, axis in enumerate(DATASETS[name].among(blocks).axes):
                if axis.name not in scales:
                    if axis.name not in blocks:
                        counted = np.arange(dataset.shape[index])
                        file[axis.name] = file["time"][()] if axis == TIME2 else counted
                    scales[axis.name] = file[axis.name]
                    scales[axis.name].make_scale(axis.word)
                if name != axis.name:
                    dataset.dims[index].attach_scale(scales[axis.name])

    transfer.write_file(path, comm, blocks, annotate)
