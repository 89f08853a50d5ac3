"""The judges in scripts/ must be able to fail. The studies themselves are too long for tests, and run in CI."""

import numpy as np
import pytest
from compare_kernels import agree
from rank_plots import RANKS, Study


@pytest.mark.parametrize(
    ("shift", "width", "passes"), [(0, 1, True), (0.3, 1, False), (0, 0.7, False), (0, 1.5, False)]
)
def test_calibration_catches_a_biased_narrow_or_wide_posterior(shift, width, passes):
    rng = np.random.default_rng(0)
    truths, draws = rng.normal(size=(500, 1)), rng.normal(shift, width, (500, RANKS - 1))
    covered = np.abs(truths[:, 0] - shift) < 1.96 * width
    verdict = Study({"x": list((draws < truths).sum(axis=1))}, {"x": list(covered)}).verdicts()["x"]
    assert verdict.passed == passes
    assert (verdict.p_value > 0.005) == passes


@pytest.mark.parametrize(
    ("own_rhat", "rhat", "z", "passes"),
    [(1.0, 1.01, 2, True), (1.0, 1.01, 6, False), (1.0, np.inf, 2, False), (1.2, 1.01, 2, False)],
)
def test_kernels_that_have_mixed_must_agree_with_a_reference_that_has(own_rhat, rhat, z, passes):
    rows = [{"kernel": "auto", "max_rhat": own_rhat, "worst_z": 0}, {"kernel": "nuts", "max_rhat": rhat, "worst_z": z}]
    assert agree(rows) == passes


def test_an_unmixed_kernel_is_not_judged_beside_one_that_has_mixed():
    rows = [("auto", 1.0, 0), ("twalk", 1.01, 2), ("nuts", np.inf, 9)]
    assert agree([dict(zip(("kernel", "max_rhat", "worst_z"), row, strict=True)) for row in rows])
