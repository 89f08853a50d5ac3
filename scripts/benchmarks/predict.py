"""A pouch of the gel in a pressure cycle, with the search for its hold, against the fit that it rests on."""

import tempfile

import numpy as np

from benchmarks._shared import EXAMPLES, whole_process

GEL = EXAMPLES / "gel-cycles"
MOST_MEMORY = 2e9


def run(repeats: int) -> bool:
    """Both are whole processes, with their reports."""
    fits, predictions = [], []
    for _ in range(min(repeats, 3)):
        with tempfile.TemporaryDirectory() as fitted, tempfile.TemporaryDirectory() as predicted:
            fits.append(whole_process(["fit", str(GEL / "experiment.toml"), "--out", fitted]))
            process = [fitted, str(GEL / "process.toml"), "--target", "5"]
            predictions.append(whole_process(["predict", *process, "--out", predicted]))
    ratio, peak = np.median(predictions, axis=0)[0] / np.median(fits, axis=0)[0], np.max(predictions, axis=0)[1]
    print(
        f"predict over fit: {ratio:.2f} (target: at most 1), in {peak / 1e9:.2f} GB (target: under {MOST_MEMORY / 1e9})"
    )
    return bool(ratio <= 1 and peak < MOST_MEMORY)
