import math
import struct

import pytest

from drivers import DriverError
from drivers.scaling import Scaling

LOOP = Scaling(scale=0.001, current_loop=(0, 10))


def test_scale_comes_before_offset():
    assert Scaling(scale=1.8, offset=32).apply(100) == 212


@pytest.mark.parametrize(
    "raw", [-127, 7999, struct.unpack("f", struct.pack("f", -999.9))[0], math.nan, math.inf]
)
def test_sentinel_or_non_number_is_a_fault(raw):
    with pytest.raises(DriverError):
        Scaling(scale=0.1, sentinels=(-127, 7999, -999.9)).apply(raw)


@pytest.mark.parametrize(
    ("microamps", "value"), [(4000, 0), (12000, 5), (20000, 10), (3800, -0.125), (20500, 10.3125)]
)
def test_loop_current_maps_to_its_span(microamps, value):
    assert LOOP.apply(microamps) == pytest.approx(value)


@pytest.mark.parametrize("microamps", [0, 3600, 21000, 24000])
def test_loop_current_at_the_ne43_limits_is_a_fault(microamps):
    with pytest.raises(DriverError, match="NE 43"):
        LOOP.apply(microamps)
