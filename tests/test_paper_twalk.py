"""The paper's own sampler. scripts/accuracy.py runs every kernel on both examples."""

import pytest
from builders import assert_matches_reference, build, paper

import jaxheat


@pytest.mark.long
def test_the_twalk_with_exchange():
    assert_matches_reference(jaxheat.fit(build(paper(1)), kernel="twalk"), 1, 0.2, 0.15, 0.05)
