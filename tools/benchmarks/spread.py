"""Measure what ranks gain from sharing out the one-particle matrices, at 1024 sites."""

from harness import MIB, main, release, run, speed_up

HARTREE_FOCK = release([32, 32], 0.25, every=0.25, method="hartree-fock", dt=0.025)


def memory() -> None:
    """Give the memory of a rank of eight over that of one rank; the target is 30%."""
    tiny = release([2], 1, method="hartree-fock")
    one, eight = (run(HARTREE_FOCK, ranks).memory - run(tiny, ranks).memory for ranks in (1, 8))
    print(f"{one / MIB:.0f} MiB on one rank, {eight / MIB:.0f} on each of eight: {eight / one:.0%}")


def speed() -> None:
    """Give the speed-up of Hartree-Fock on two idle cores; the target is 1.6."""
    print(speed_up(HARTREE_FOCK.with_end(10)))


if __name__ == "__main__":
    main(__doc__, memory, speed)
