"""The sections of a design's report."""

from functools import partial

from jaxheat._checks.notices import notices
from jaxheat._experiment.description.description import Description
from jaxheat._jobs.design import plots
from jaxheat._jobs.design import text as words
from jaxheat._jobs.design.plots import Summary
from jaxheat._results.caution import Caution
from jaxheat._results.report.page import Block, Gallery, Notice, PageSection, render
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.sample import sample_section
from jaxheat._version import __version__

_ROUGH = 0.2  # sd/k at the worst pressure, above which the verdict is a caution


def design_report(description: Description, summary: Summary, subject: str) -> dict[str, bytes]:
    """report.html and its figures, by their paths within the design's folder."""
    table = PageSection("The band in numbers", [words.band_table(summary), f"Computed by jaxheat {__version__}."])
    sections = [_answer(summary), _changes(summary), _assumptions(summary), sample_section(description, {})]
    return render("Design of an experiment", [*sections, _probes(summary), _directions(summary), table], subject)


def _answer(summary: Summary) -> PageSection:
    entries = summary["conductivity"]
    uncertain = [entry for entry in entries if entry["sd"] > 0]
    least, most = (pick(uncertain, key=words.relative_sd) for pick in (min, max))
    sd = words.percent(words.relative_sd(least))
    if len(uncertain) > 1:
        sd = (
            f"between {sd}, at {least['pressure_MPa']:.4g} MPa, and {words.percent(words.relative_sd(most))}, "
            f"at {most['pressure_MPa']:.4g} MPa"
        )
    lines = [f"The expected sd of k is {sd}. {words.directions(summary)}"]
    for best in summary["changes"][:1]:
        if best["narrowing"] >= 0.01:
            lines.append(f"To do better, {best['change']}: band {words.band_change(best['narrowing'])}.")
    warnings = notices(Caution(**warning) for warning in summary["warnings"])
    if any(warning["code"] == "not_identified" for warning in summary["warnings"]):
        verdict = Notice("bad", "This plan would not identify k", lines)
    elif words.relative_sd(most) > _ROUGH:
        verdict = Notice("caution", "This plan would give only a rough k", lines)
    else:
        verdict = Notice("caution" if warnings else "good", "This plan would identify k", lines)
    panels = [Panel(partial(plots.plot_band, summary), "The assumed k, with its expected 95 % band", 2.0)]
    if len(entries) > 1:
        panels.append(Panel(partial(plots.plot_width, summary), "The expected sd over pressure", 2.0))
    caption = "The band that a fit would give, if k is as assumed and the experiment is as described."
    return PageSection("Answer", [verdict, *warnings, Gallery("conductivity", caption, panels)])


def _changes(summary: Summary) -> PageSection:
    note = (
        "Each band was computed for the changed plan, and is compared by its mean width over the same pressures. "
        "Gains do not add up: make one change and design again. The outside's schedule follows the pressure's."
    )
    return PageSection("What would narrow the band", [words.changes_table(summary), note])


def _assumptions(summary: Summary) -> PageSection:
    always = (
        "The model is linearised at the assumed k. Every quantity with a ± or a default prior is integrated out, and "
        "any other is taken as exact. Errors of the model itself are not in the band."
    )
    return PageSection("What the band rests on", [*summary["assumptions"], always])


def _probes(summary: Summary) -> PageSection:
    runs = dict.fromkeys(trace["run"] for trace in summary["sensitivity"])
    panels = [Panel(partial(plots.plot_sensitivity, summary, run), f"Sensitivities in run {run}") for run in runs]
    caption = (
        "How far each reading would move if k were 1 % higher at every pressure. "
        "A probe tells of k only where its curve is away from zero."
    )
    return PageSection("What each probe senses", [Gallery("sensitivity", caption, panels)])


def _directions(summary: Summary) -> PageSection:
    blocks: list[Block] = [
        f"{words.directions(summary)} A direction is one way in which k can differ from the assumed one. "
        "In all the others, the band rests on the prior. A constant k has only one."
    ]
    if summary["directions"] and len(summary["conductivity"]) > 1:
        caption = "The shapes of the directions, best first, with the factor by which the readings divide their sd."
        if len(summary["directions"]) > plots.MOST_SHAPES:
            caption += f" The first {plots.MOST_SHAPES} are shown."
        panel = Panel(partial(plots.plot_shapes, summary), "The shapes of the informed directions", 2.0, 4.2, 1.8)
        blocks.append(Gallery("directions", caption, [panel]))
    captions = {
        "noise": "With more or less noise on every probe. The ratio is that of a probe's range of temperature to its "
        "noise, for the probe where it is largest.",
        "duration": "With every run cut short, or logged for longer, in proportion. The axis gives the longest run.",
    }
    for name, caption in captions.items():
        count = Panel(partial(plots.plot_count, summary, f"against_{name}"), f"Informed directions against {name}")
        width = Panel(partial(plots.plot_mean_width, summary, f"against_{name}"), f"The mean sd against {name}")
        blocks.append(Gallery(name, caption, [count, width]))
    return PageSection("How much the readings can tell", blocks)
