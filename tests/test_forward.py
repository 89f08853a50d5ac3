"""`forward` with every unknown."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from builders import HEAT_CAPACITY, K, build, plunge
from textbook import remaining

import jaxheat

pytestmark = pytest.mark.usefixtures("float64")

LOOSE = plunge({"surface.heat_transfer": "unknown", "sample.radius": "20 ± 1 mm", "sensor.0.position": "5 ± 1 mm"})
VALUES = {"heat_transfer": 120.0, "radius": 0.0185, "sensor.centre.position": 0.007, "sensor.centre.offset": 0.3}


def series(times, values):
    h, radius, position, offset = (values[name] for name in VALUES)
    fourier = K * times / (HEAT_CAPACITY * radius**2)
    return 350 + offset - 60 * remaining("cylinder", h * radius / K, fourier, [position / radius])


@pytest.fixture(scope="module")
def forward():
    with jax.enable_x64(True):
        return jaxheat.forward(build(LOOSE))


def test_it_says_where_its_entries_rows_and_columns_lie(forward):
    assert (forward.pressures.tolist(), forward.sensors) == ([101_325], ("centre",))
    np.testing.assert_array_equal(forward.times, np.arange(0, 1201, 4))


def test_values_and_their_derivatives_match_the_series(forward):
    later = forward.times[10:]
    found = forward(K, VALUES | {"sensor.centre.correlation": 3.0})  # a summary has the noise too, which moves nothing
    np.testing.assert_allclose(found[10:], series(later, VALUES), atol=1e-4 * 60)
    for name, slope in jax.grad(lambda values: forward(K, values)[100, 0])(VALUES).items():
        up, down = (series(forward.times[100:101], VALUES | {name: VALUES[name] * by}) for by in (1.001, 0.999))
        assert slope == pytest.approx((up - down).item() / (0.002 * VALUES[name]), rel=1e-3)


def test_it_can_be_built_inside_jit(forward):
    experiment = build(LOOSE)
    inside = jax.jit(lambda k, values: jaxheat.forward(experiment)(k, values))(K, VALUES)
    np.testing.assert_allclose(inside, forward(K, VALUES), atol=1e-9)


def test_an_impossible_value_gives_nan(forward):
    assert jnp.isnan(forward(K, VALUES | {"radius": -0.02})).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "heat_transfer: this is unknown"),
        (VALUES | {"raduis": 0.02}, "Did you mean `radius`"),
        (VALUES | {"density": 990.0}, "is exact in this experiment"),
        (VALUES | {"radius": [0.02, 0.03]}, "must be one number"),
    ],
)
def test_a_value_that_is_missing_or_cannot_be_used_is_named(forward, values, message):
    with pytest.raises(ValueError, match=message):
        forward(K, values)
