"""Under many pieces the paper's prior, and not the readings, ties the knots. The search and the rivals must know it."""

import numpy as np
import pytest
from builders import build, paper

import jaxheat
from jaxheat._jobs.fit import run

pytestmark = [pytest.mark.rivals, pytest.mark.long]


@pytest.mark.parametrize(("example", "pieces"), [(1, 50), (2, 30)])
def test_laplace_is_near_the_draws_and_raises_no_doubt(example, pieces, monkeypatch):
    rankings, rank = [], run.rank_rivals
    monkeypatch.setattr(run, "rank_rivals", lambda prepared: rankings.append(rank(prepared)) or rankings[0])
    result = jaxheat.fit(build(paper(example, {"conductivity.pieces": pieces})), ess=400)
    log_k = np.log(result.posterior["conductivity"].values[..., 1:])
    mean, sd = (each[1:] for each in rankings[0].baseline_log_k)
    assert (result.summary["verdict"], result.summary["warnings"]) == ("sound", [])
    # A search that takes the knots as independent is over 6 sds off, with sds nearly four times too wide.
    assert np.abs((mean - log_k.mean(axis=(0, 1))) / log_k.std(axis=(0, 1))).max() < 1.5
    assert np.abs(np.log2(sd / log_k.std(axis=(0, 1)))).max() < 1
