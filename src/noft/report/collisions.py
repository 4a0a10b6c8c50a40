"""An ensemble of collisions as tables and as a picture."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from noft.base.tables import fixed, table
from noft.report.plots import Part, whole_ticks
from noft.tasks.cross_sections import Collisions


def collision_parts(found: Collisions) -> Iterator[Part]:
    def shown(value: float | None, decimals: int = 3) -> str:
        return "" if value is None else fixed(value, decimals)

    diatoms = dict.fromkeys(tuple(each.values()) for each in found.diatoms)
    headings = ["Channel", "Bond / angstrom", "Bottom of the well / eV", "Zero-point energy / eV"]
    yield table(headings, ((name, *map(shown, values)) for name, *values in diatoms), left=(0,))
    totals, products = [], []
    for at in found.collisions:
        energy, share = f"{at.collision_energy:g}", at.reaction
        counts = at.finished, at.failed, at.dissociation.trajectories, share.trajectories
        sizes = (
            f"{shown(share[name])} +/- {shown(share[f'{name}_error'])}"
            for name in ("probability", "cross_section")
        )
        totals.append((energy, *counts, *sizes))
        reactive = [each for each in at.trajectories if each.outcome == "reactive"]
        for name in dict.fromkeys(channel.name for channel in at.channels[1:]):
            if own := [each for each in reactive if at.channels[each.channel].name == name]:
                means = (shown(np.mean([each[key] for each in own]), 1) for key in "vj")
                numbers = " ".join(str(each.number) for each in own[:5])
                products.append((energy, name, len(own), *means, numbers))
    headings = ["Energy / eV", "Finished", "Failed", "Dissociated", "Reactive"]
    yield table([*headings, "Probability", "Cross section / A^2"], totals)
    if products:
        headings = ["Energy / eV", "Products", "Trajectories", "Mean v'", "Mean j'"]
        yield table([*headings, "The first of them"], products, left=(1, 5))
    yield partial(draw_ensemble, found.collisions)


def draw_ensemble(collisions: Sequence[dict[str, Any]], figure: Any) -> None:
    figure.set_size_inches(8, 6)
    (total, opacity), distributions = figure.subplots(2, 2)
    for colour, at in enumerate(at for at in collisions if at["finished"]):
        style = {"color": f"C{colour}", "marker": "o", "markersize": 4, "linewidth": 1}
        reaction, energy = at["reaction"], at["collision_energy"]
        total.errorbar(energy, reaction["cross_section"], reaction["cross_section_error"], **style)
        edges = np.array([0, *(ring["impact_up_to"] for ring in at["opacity"])])
        values = np.array(
            [(r["probability"], r["probability_error"]) for r in at["opacity"]], float
        )
        opacity.errorbar((edges[1:] + edges[:-1]) / 2, *values.T, label=f"{energy:g} eV", **style)
        for axes, number in zip(distributions, "vj", strict=True):
            counts: Counter[int] = Counter()
            for state in (state for channel in at["channels"][1:] for state in channel["states"]):
                counts[state[number]] += state["trajectories"]
            levels = range(max(counts, default=0) + 2)
            axes.plot(
                levels,
                [counts[k] / max(1, counts.total()) for k in levels],
                drawstyle="steps-mid",
                color=style["color"],
                linewidth=1,
            )
            axes.set(xlabel=f"{number}'", ylabel="Share of the products")
            whole_ticks(axes)
    total.set(xlabel="Collision energy / eV", ylabel="Reactive cross section / Å²", ylim=(0, None))
    opacity.set(xlabel="Impact parameter / Å", ylabel="Reaction probability", ylim=(0, None))
    if opacity.has_data():
        opacity.legend(frameon=False)
