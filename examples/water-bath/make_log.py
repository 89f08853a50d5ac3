"""Write log.csv, a synthetic plunge, from the series solution in tests/textbook.py. jaxheat's solver takes no part."""

import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from textbook import remaining  # noqa: E402

K, H, RADIUS, DENSITY, SPECIFIC_HEAT = 0.48, 250.0, 0.012, 1050.0, 3600.0  # SI
START, BATH, NOISE, OFFSET = 8.0, 60.0, 0.05, 0.2  # °C, °C, K, K

times = np.arange(0, 901, 5)
fourier = K / (DENSITY * SPECIFIC_HEAT) * times / RADIUS**2
core = BATH + (START - BATH) * remaining("cylinder", H * RADIUS / K, fourier, [0.0])[:, 0]
core += OFFSET + np.random.default_rng(0).normal(0, NOISE, len(times))

lines = [
    f"# Synthetic, from make_log.py. The truth is k = {K} W/(m K) and h = {H:g} W/(m2 K).",
    f"# The probe reads {OFFSET} K high, with independent noise of {NOISE} K.",
    "Time (s),Core (°C)",
    *(f"{time},{reading:.2f}" for time, reading in zip(times, core, strict=True)),
]
(HERE / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
