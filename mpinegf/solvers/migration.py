"""Reading a solver's state as an earlier release wrote it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import Block, BlockSource

#: Shows a state of one version as one of the next. Collective.
Migration = Callable[[BlockSource, Problem], BlockSource]


@dataclass(frozen=True)
class Amended:
    """A `BlockSource` seen with some changes. Large arrays stay on the disk until they are read.

    Attributes
    ----------
    arrays
        Small arrays that are new, or that replace those of the source.
    renamed
        For each new name, the name in the source.
    """

    source: BlockSource
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.arrays or self._stored(name) in self.source

    def shape(self, name: str) -> tuple[int, ...]:
        if name in self.arrays:
            return self.arrays[name].shape
        return self.source.shape(self._stored(name))

    def read(self, name: str) -> np.ndarray:
        if name in self.arrays:
            return self.arrays[name].copy()
        return self.source.read(self._stored(name))

    def read_into(self, name: str, block: Block) -> None:
        if name in self.arrays:
            block.data[...] = self.arrays[name][block.region]
        else:
            self.source.read_into(self._stored(name), block)

    def _stored(self, name: str) -> str:
        return self.renamed.get(name, name)
