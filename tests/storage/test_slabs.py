import numpy as np
import pytest

from mpinegf.parallel.blocks import Block
from mpinegf.storage.slabs import checksum, slabs


@pytest.mark.parametrize("seed", range(20))
def test_slabs_tile_a_block_and_their_checksums_add_up(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 6, rng.integers(0, 5)))
    array = np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j if seed % 2 else 1]).T
    limit, cover, total = int(rng.integers(16, 400)), np.zeros(array.shape), 0
    for slab in slabs(Block.whole(array), limit):
        assert slab.data.nbytes <= limit
        np.testing.assert_array_equal(slab.data, array[slab.region])
        cover[slab.region] += 1
        total += checksum(slab)
    assert np.all(cover == 1)
    assert total % 2**64 == checksum(Block.whole(array))


def test_checksum_sees_every_bit_and_every_place():
    array = np.random.default_rng(0).normal(size=(4, 4))
    variants = [array, array.T, array[::-1], -array, np.zeros((4, 4))]
    for bit in range(64):
        variants.append(array.copy())
        variants[-1].view(np.uint64)[2, 1] ^= np.uint64(1 << bit)
    assert len({checksum(Block.whole(each)) for each in variants}) == len(variants)
