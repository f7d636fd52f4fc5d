import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.model.drives import Custom, Pulse, Quench, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState
from tests.support import hubbard

DIMER = Lattice.rectangular([2])


def driven(*drives, lattice=DIMER):
    return hubbard(lattice, 1.0, FreeState((1, 1)), drives)


def test_the_latest_quench_holds_whatever_the_order_given():
    problem = driven(Quench(3.0, 2.0), Quench(-5.0, 1.0))
    assert [segment.interaction.on_site[0] for segment in problem.segments()] == [1, -5, 3]
    assert problem.scales.interaction == 5


def test_steps_add_up_and_end():
    problem = driven(Step((0,), 1.0, stop=2.0), Step((0,), 0.5, start=1.0, spins=(1,)))
    heights = [segment.potential[:, 0].tolist() for segment in problem.segments()]
    assert heights == [[1, 1], [1, 1.5], [0, 0.5]]
    assert not problem.equal_spins


def test_a_pulse_shifts_the_momenta_of_a_ring():
    segment = driven(Pulse((0.3,), 0, 1, 1), lattice=Lattice.rectangular([5], True)).segment(0)
    expected = np.sort(-2 * np.cos(2 * np.pi * np.arange(5) / 5 + 0.3))
    np.testing.assert_allclose(np.linalg.eigvalsh(segment.one_body(1.0).dense()[0]), expected)


def test_the_rates_of_a_function_are_found():
    scales = driven(Custom(lambda t: np.diag([2 * np.sin(7 * t), 0]), DIMER, 20)).scales
    assert (scales.drive_strength, scales.drive_frequency) == pytest.approx((2, 7), rel=0.02)


@pytest.mark.parametrize("s", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    ("width", "end", "background"), [(1e-3, 100, 0), (1e-3, 20, 1), (3e-4, 20, 0), (0.02, 100, 0)]
)
def test_a_grazed_pulse_is_measured_at_its_peak_in_any_units(s, width, end, background):
    asked, lattice = [], Lattice.rectangular([2], hopping=s)

    def pulse(t):
        asked.append(s * t)
        shape = np.exp(-0.5 * ((s * t - 7.023) / width) ** 2) + background * np.cos(s * t - 7.023)
        return np.diag([s * shape, 0])

    scales = driven(Custom(pulse, lattice, end / s), lattice=lattice).scales
    expected = s * (1 + background), s * (3 / (1 + background)) ** 0.25 / width
    assert (scales.drive_strength, scales.drive_frequency) == pytest.approx(expected, rel=0.02)
    assert 0 <= min(asked) < max(asked) <= end


def test_a_period_that_equals_the_spacing_of_the_samples_is_found():
    drive = Custom(lambda t: np.diag([np.cos(2048 * np.pi * t), 0]), DIMER, 2)
    assert driven(drive).scales.drive_frequency == pytest.approx(2048 * np.pi, rel=0.02)


@pytest.mark.parametrize("value", [[[0, 1], [0, 0]], [[np.nan, 0], [0, 0]], [1, 2], "text", None])
def test_a_function_must_give_a_hermitian_matrix(value):
    with pytest.raises(InputError, match=r"drive\.function"):
        Custom(lambda _: value, DIMER, 1)


def test_a_jump_at_an_output_time_is_on_the_grid_despite_rounding():
    grid = TimeGrid.covering(t_end=0.3, every=0.1, longest_step=0.03)
    assert (grid.stride, grid.last, grid.position(0.3)) == (4, 12, 12)
    assert grid.position(0.3 + 1e-9) > 12
