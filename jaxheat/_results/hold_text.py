"""A prediction's hold, in a few sentences."""

from jaxheat._core.documents import Summary


def hold_sentence(hold: Summary) -> str:
    aim = f"a log reduction of {hold['target']:g} with a probability of {percent(hold['probability'])}"
    as_stated = f"reaches it in {percent(hold['probability_as_stated'])} of the draws"
    if hold["status"] == "no_hold":
        return (
            f"The schedule has no hold to adjust for {aim}. As it stands, it {as_stated}. Type `pressure` and "
            "`outside` as values or tables, with a plateau at the peak pressure, or else at the hottest temperature."
        )
    at, start, needed = f"at {_level(hold, 'level')}", hold["start_s"], hold["needed_s"]
    stated = f"The stated hold of {hold['stated_s']:g} s, from {start:g} s to {hold['end_s']:g} s, {as_stated}."
    if hold["status"] == "unreachable":
        longest = hold["tried"][-1]
        found = (
            f"The target cannot be reached: no hold {at} of up to {longest['hold_s'] / 3600:.3g} h gives {aim}. "
            f"That hold gives {longest['log_reduction']:.3g}. Raise the temperature or the pressure."
        )
    else:
        opening = "Even a hold" if needed <= 1 else "A hold"
        found = f"{opening} of {needed:g} s, from {start:g} s to {start + needed:g} s, gives {aim}."
    parts = [found, stated]
    if hold["dip"] is not None:
        parts.append(f"It includes a dip to {_level(hold, 'dip')}.")
    if hold["pulses"] > 1:
        parts.append(f"It is that of pulse {hold['pulse']} of {hold['pulses']}, and no other pulse is changed.")
    return " ".join([*parts, f"Time is added or cut at its end, {at}."])


def _level(hold: Summary, key: str) -> str:
    return f"{hold[key] / 1e6:.4g} MPa" if hold["of"] == "pressure" else f"{hold[key] - 273.15:.1f} °C"


def percent(share: float) -> str:
    return f"{round(100 * share, 3):g} %"
