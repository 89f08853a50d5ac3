"""Draw the README's figure: the demo's k(P), with its band and the truth.

python scripts/readme_figure.py [--out FILE.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxheat

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "conductivity.png"
BLUE = "#0072B2"


def draw(result: jaxheat.Result) -> Figure:
    entries = result.summary["conductivity"]
    knots = [entry["time_s"] for entry in entries]
    times = np.linspace(knots[0], knots[-1], 501)
    pressures = np.interp(times, knots, [entry["pressure_MPa"] for entry in entries])
    at_knots = result.posterior["conductivity"].values.reshape(-1, len(knots))
    curves = np.exp([np.interp(times, knots, u) for u in np.log(at_knots)])  # ln k is linear between knots

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(pressures, curves.mean(axis=0), color=BLUE, linewidth=2, label="inferred k")
    band = np.quantile(curves, [0.025, 0.975], axis=0)
    ax.fill_between(pressures, *band, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval")
    ax.plot(pressures, np.arctan(times / 30) + 0.45, "k--", label="truth")
    ax.set(xlabel="pressure [MPa]", ylabel="thermal conductivity [W/(m K)]", xlim=(0, pressures[-1]), ylim=(0, 3))
    ax.set_title("jaxheat demo: k from a synthetic log of two thermocouples", loc="left", fontsize="medium")
    ax.annotate(
        "k is fitted in ten pieces, and the first\ncannot bend as the truth does",
        (105, 1.0),
        (300, 0.6),
        arrowprops={"arrowstyle": "-", "color": "0.4"},
        color="0.3",
        fontsize="small",
    )
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=IMAGE)
    out = parser.parse_args().out
    out.parent.mkdir(parents=True, exist_ok=True)
    draw(jaxheat.fit(jaxheat.example(1))).savefig(out, dpi=105)
    print(f"Wrote {out}")


if __name__ == "__main__":
    main()
