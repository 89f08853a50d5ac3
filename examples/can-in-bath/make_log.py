"""Write log.csv, a synthetic plunge, from the product of two series in tests/textbook.py. jaxheat takes no part."""

import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from textbook import remaining  # noqa: E402

K, H, RADIUS, LENGTH, DENSITY, SPECIFIC_HEAT = 0.5, 400.0, 0.042, 0.040, 1060.0, 3600.0  # SI
START, BATH, NOISE = 20.0, 70.0, 0.1  # °C, °C, K
HEIGHTS, OFFSETS = np.array([0, 0.012]), np.array([0.15, -0.1])  # of the two probes, which are on the axis

times = np.arange(0, 3601, 20)
spread = K / (DENSITY * SPECIFIC_HEAT) * times
share = remaining("cylinder", H * RADIUS / K, spread / RADIUS**2, [0.0, 0.0])
share *= remaining("slab", H * LENGTH / 2 / K, spread / (LENGTH / 2) ** 2, HEIGHTS / (LENGTH / 2))
readings = BATH + (START - BATH) * share + OFFSETS + np.random.default_rng(0).normal(0, NOISE, share.shape)

lines = [
    f"# Synthetic, from make_log.py. The truth is k = {K} W/(m K) and h = {H:g} W/(m2 K).",
    "Time (s),Core (°C),Upper (°C)",
    *(f"{time},{core:.2f},{upper:.2f}" for time, (core, upper) in zip(times, readings, strict=True)),
]
(HERE / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
