"""Finding the symmetries of a problem among the mirrors and translations of its lattice."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from mpinegf.model.lattice import Lattice, grid_points
from mpinegf.model.operation import Operation
from mpinegf.model.problem import Problem
from mpinegf.model.symmetry import Symmetry, powers

#: A mirror image within this share of the cluster's size of a site is taken for that site. It
#: only proposes a permutation, which must then leave the Hamiltonian unchanged.
_NEARBY = 1e-3
#: The mirror planes that are tried on a lattice with positions, at most.
_MOST_PLANES = 64


def find_symmetry(problem: Problem, largest: int) -> Symmetry:
    """Return a large abelian group, of at most `largest` elements, that leaves a problem as it is.

    That means the patterns of all its terms, at all times, so that the result does not depend on
    where a run ends.
    """
    lattice = problem.lattice
    found = problem.symmetries_among(_permutations(lattice))
    # Mirrors seldom commute with translations, so each kind is given the first choice once.
    groups = (
        _greedy_group(each, lattice.sites, largest) for each in (found, _mirrors_first(found))
    )
    return max(groups, key=lambda group: (-len(group.representatives), group.is_real))


def find_operations(problem: Problem) -> list[Operation]:
    """Return the symmetries of a problem, with those that exchange spins or make holes.

    They need not commute, and not every product of two is listed. Those that only move the sites
    come first. Within each kind, that which leaves all sites in place comes first.
    """
    lattice, still = problem.lattice, np.arange(problem.lattice.sites)
    moves = [each for each in _permutations(lattice) if not np.array_equal(each.images, still)]
    candidates = list(moves)
    for swaps, holes in [(True, False), (False, True), (True, True)]:
        signs = lattice.sublattice if holes else None
        words = ["the exchange of spins"] * swaps + ["the exchange of particles and holes"] * holes
        for move in [Operation("", still), *moves]:
            name = " times ".join(filter(None, [move.name, *words]))
            candidates.append(Operation(name, move.images, swaps, signs))
    return problem.symmetries_among(candidates)


def _permutations(lattice: Lattice) -> Iterator[Operation]:
    if lattice.positions is not None:
        yield from _of_rectangle(lattice) if lattice.shape else _of_positions(lattice.positions)


def _of_rectangle(lattice: Lattice) -> Iterator[Operation]:
    """Yield all translations, and then mirrors and the turns that several mirrors make."""
    shape = np.array(lattice.shape)
    places = grid_points(lattice.shape)

    def moved(name: str, images: np.ndarray) -> Operation:
        return Operation(name, np.ravel_multi_index((images % shape).T, lattice.shape, order="F"))

    shifts = [range(n if wraps else 1) for n, wraps in zip(shape, lattice.periodic, strict=True)]
    for shift in sorted(product(*shifts), key=lambda each: (np.count_nonzero(each), sum(each)))[1:]:
        yield moved(f"a translation by {list(shift)}", places + shift)
    for count in range(1, len(shape) + 1):
        for axes in combinations(np.flatnonzero(shape > 1), count):
            name = ("a mirror of ", "a half turn in ", "an inversion of ")[count - 1]
            # A turn is tried about the centre alone, and a mirror at every place on a ring.
            for offset in shifts[axes[0]] if count == 1 else [0]:
                images = places.copy()
                images[:, axes] = offset - 1 - places[:, axes]
                yield moved(name + "".join("xyz"[axis] for axis in axes), images)
    for first, second in combinations(range(len(shape)), 2):
        for sign in (1, -1) if shape[first] == shape[second] > 1 else ():
            images = places.copy()
            images[:, [first, second]] = sign * places[:, [second, first]] + (sign - 1) // 2
            yield moved(f"a diagonal mirror of {'xyz'[first]}{'xyz'[second]}", images)


def _of_positions(positions: np.ndarray) -> Iterator[Operation]:
    """Yield the mirrors through the centre of a cluster, and the inversion in it."""
    from scipy.spatial import KDTree

    places = positions - positions.mean(axis=0)
    radii = np.linalg.norm(places, axis=1)
    tree, nearby = KDTree(places), _NEARBY * radii.max()
    # A mirror moves the outermost site to one as far out, or else has it in its plane. Then it
    # moves the site that is furthest from that line or, failing that, is normal to both.
    first = places[radii.argmax()]
    across = places - np.outer(places @ first, first) / (first @ first or 1)
    second = places[np.linalg.norm(across, axis=1).argmax()]
    normals = [np.linalg.svd([first, second]).Vh[-1]]
    for site in first, second:
        normals += list(
            site - places[np.abs(radii - np.linalg.norm(site)) <= nearby][:_MOST_PLANES]
        )
    maps = {"an inversion": -places}
    for normal in normals[:1] + [each for each in normals[1:] if np.linalg.norm(each) > nearby]:
        unit = normal / np.linalg.norm(normal)
        direction = (unit * np.sign(unit[np.abs(unit).argmax()])).round(2) + 0.0
        maps[f"a mirror along {direction.tolist()}"] = places - 2 * np.outer(places @ unit, unit)
    for name, images in reversed(maps.items()):
        distances, sites = tree.query(images)
        if distances.max() <= nearby and np.array_equal(sites[sites], np.arange(len(sites))):
            yield Operation(name, sites)


def _mirrors_first(candidates: list[Operation]) -> list[Operation]:
    return sorted(candidates, key=lambda each: "translation" in each.name)


def _greedy_group(candidates: list[Operation], sites: int, largest: int) -> Symmetry:
    """Take each candidate that commutes with those so far, and has no power among them."""
    group, members = Symmetry.none(sites), {np.arange(sites).tobytes()}
    for candidate in candidates:
        name, images = candidate.name, candidate.images
        commutes = all(np.array_equal(images[each], each[images]) for each in group.generators)
        if not commutes or images.tobytes() in members or 2 * group.order > largest:
            continue
        cycle = powers(images)
        if group.order * len(cycle) <= largest and not members & {p.tobytes() for p in cycle[1:]}:
            group = Symmetry(np.vstack([group.generators, images]), (*group.names, name))
            members = {each.tobytes() for each in group.elements}
    return group
