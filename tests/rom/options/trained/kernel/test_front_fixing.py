import numpy as np
import pytest

from rom.options.trained.kernel.exercise import locate
from rom.options.trained.kernel.front_fixing import Ends, from_log_spot, to_log_spot

PUT, CALL = 1, -1


@pytest.mark.parametrize("outwards", [PUT, CALL])
def test_the_coordinate_pins_the_ends_the_boundary_and_the_strike(outwards):
    ends = Ends(deep=-0.6 * outwards, far=0.3 * outwards)
    front = np.array(-0.2 * outwards)
    coordinates = np.array([-1, -0.5, 0, 0.5, 1, 1.5, 2])
    log_spots = outwards * np.array([-0.6, -0.4, -0.2, -0.1, 0, 0.15, 0.3])
    assert to_log_spot(coordinates, front, ends) == pytest.approx(log_spots)
    assert from_log_spot(log_spots, front, ends) == pytest.approx(coordinates)


@pytest.mark.parametrize("outwards", [PUT, CALL])
def test_the_front_is_where_a_square_leaves_zero(outwards):
    log_spots = outwards * np.linspace(-0.7, 0.3, 160)
    front = -0.15 * outwards
    time_value = 0.5 * np.maximum(outwards * (log_spots - front), 0) ** 2
    assert locate(log_spots, time_value) == pytest.approx(front, abs=1e-4)
