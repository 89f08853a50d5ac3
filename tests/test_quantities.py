import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

from jaxheat import InputError
from jaxheat._experiment.schema import rules
from jaxheat._experiment.schema.quantity_text import parse_quantity
from jaxheat._runtime import units


@pytest.mark.parametrize(
    ("text", "kind", "value", "sd"),
    [
        ("45 mm", units.LENGTH, 0.045, 0),
        ("4,5 mm", units.LENGTH, 0.0045, 0),
        ("0,450 m", units.LENGTH, 0.45, 0),
        ("2in", units.LENGTH, 0.0508, 0),
        ("13 ± 0.3 mm", units.LENGTH, 0.013, 3e-4),
        ("13 +- 0.3 mm", units.LENGTH, 0.013, 3e-4),
        ("(13 +/- 0.3) mm", units.LENGTH, 0.013, 3e-4),
        ("1.3 cm ± 0.3 mm", units.LENGTH, 0.013, 3e-4),
        ("28 W/(m2 K) ± 20 %", units.HEAT_TRANSFER, 28, 5.6),
        ("28 W/m²K", units.HEAT_TRANSFER, 28, 0),
        ("1 Btu/(h ft^2 °F)", units.HEAT_TRANSFER, 5.678263, 0),
        *[(f"0.5 {u}", units.CONDUCTIVITY, 0.5, 0) for u in ("W/mK", "W/m/K", "W m-1 K-1", "W/m K", "W·m⁻¹·K⁻¹")],
        ("500 mW/(m K)", units.CONDUCTIVITY, 0.5, 0),
        ("3.8 kJ/(kg·°C)", units.SPECIFIC_HEAT, 3800, 0),
        ("3800 J/(kg degC)", units.SPECIFIC_HEAT, 3800, 0),
        ("1.05 g/cm3", units.DENSITY, 1050, 0),
        *[(f"4e-4{u}", units.EXPANSION, 4e-4, 0) for u in (" 1/K", "/K", " K-1", " 1/°C")],
        ("20 degC", units.TEMPERATURE, 293.15, 0),
        ("−5 ºC", units.TEMPERATURE, 268.15, 0),
        ("68 ± 1.8 °F", units.TEMPERATURE, 293.15, 1),
        ("0.5 °C", units.TEMPERATURE_DIFFERENCE, 0.5, 0),
        ("6 kbar", units.PRESSURE, 6e8, 0),
        ("87 ksi", units.PRESSURE, 5.998439e8, 0),
        ("2 ± 1 barg", units.PRESSURE, 301_325, 1e5),
        ("0 psig", units.PRESSURE, 101_325, 0),
        ("1.5 min", units.TIME, 90, 0),
    ],
)
def test_spellings(text, kind, value, sd):
    assert parse_quantity(text, kind) == pytest.approx((value, sd), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("45", units.LENGTH, "no unit"),
        ("45 kg", units.LENGTH, "not a unit of length"),
        ("1 000 mm", units.LENGTH, "not a unit"),
        ("1,000 mm", units.LENGTH, "ambiguous"),
        ("20 °C ± 5 %", units.TEMPERATURE, "ambiguous"),
        ("nan mm", units.LENGTH, "not a finite number"),
        ("1e999 mm", units.LENGTH, "not a finite number"),
        ("13 ± -1 mm", units.LENGTH, "negative uncertainty"),
        ("28 W/(m K)", units.HEAT_TRANSFER, "not a unit"),
    ],
)
def test_refusals(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, kind)


@given(st.text("0123456789.,+-±e% mKWkg/()°CF^2", max_size=30) | st.text(max_size=30))
def test_any_text_gives_a_quantity_or_a_clean_refusal(text):
    for rule in (rules.SIZE, rules.TEMPERATURE, rules.HEAT_TRANSFER):
        try:
            quantity = rule.read(text, "x")
        except InputError as error:
            assert str(error).endswith(".")
        else:
            assert 0 <= quantity.value < float("inf")


@given(st.floats(1e-6, 1e6), st.floats(1e-3, 0.9))
def test_a_lognormal_has_the_stated_mean_and_sd(value, share):

    quantity = rules.SIZE.read(f"{value} ± {value * share} m", "x")
    prior = lognorm(quantity.scale, scale=math.exp(quantity.prior.loc))
    assert (prior.mean(), prior.std()) == pytest.approx((value, value * share), rel=1e-6)


@given(
    st.integers(1, 99_999),
    st.integers(0, 999),
    st.sampled_from([("mm", 1e-3), ("CM", 1e-2), ("in", 0.0254), ("µm", 1e-6)]),
    st.sampled_from(["±", "+-", "+/-"]),
    st.sampled_from(".,"),
    st.sampled_from(["", " ", "\xa0"]),
)
def test_a_quantity_reads_back_the_same_however_it_is_typed(value, sd, unit, sign, mark, space):
    text = space.join([f"{value / 100:.2f}", sign, f"{sd / 100:.2f}", unit[0]]).replace(".", mark)
    assert parse_quantity(text, units.LENGTH) == pytest.approx((value / 100 * unit[1], sd / 100 * unit[1]))


@pytest.mark.parametrize(
    ("text", "by_volume", "linear"),
    [
        ("110 µm/(m K)", 3.3e-4, True),
        ("110 ± 5 um/m°C", 3.3e-4, True),
        ("110 µm/mK", 3.3e-4, True),
        ("110 µm m-1 K-1", 3.3e-4, True),
        ("6e-5 in/in/°F", 3.24e-4, True),
        ("1.1e-4 mm/mm/K", 3.3e-4, True),
        ("1.1e-4 m per m K", 3.3e-4, True),
        ("3.3e-4 1/K", 3.3e-4, False),
        ("3.3e-4 m3/(m3 K)", 3.3e-4, False),
        ("3.3e-4 cm³/cm³/°C", 3.3e-4, False),
        ("0.33 ml/(l K)", 3.3e-4, False),
    ],
)
def test_an_expansion_is_by_volume_and_a_linear_one_is_converted_aloud(text, by_volume, linear, caplog):
    value, sd = parse_quantity(text, units.EXPANSION)
    assert (value, sd) == pytest.approx((by_volume, 1.5e-5 * ("±" in text)))
    assert ("three times that" in caplog.text) == linear
