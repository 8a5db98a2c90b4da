"""Draws each workload's rates, with F1 beside them."""

import matplotlib.pyplot as plt

from tests.benchmarks.contenders import AIDED_PEERS, PEERS


def draw(results, path):
    labels = [
        "stream-dedup, from Arrow",
        "stream-dedup",
        "stream-dedup, exact",
        *PEERS,
        *AIDED_PEERS,
    ]
    figure, panels = plt.subplots(
        len(results), figsize=(8, 2.1 * len(results)), squeeze=False, layout="constrained"
    )
    for (name, scores), (panel,) in zip(results.items(), panels, strict=True):
        shown = [label for label in reversed(labels) if label in scores]
        rates = [scores[label].rate for label in shown]
        colours = ["#1f6feb" if label.startswith("stream-dedup") else "#9aa4af" for label in shown]
        notes = [f"{scores[label].rate:,.0f}/s, F1 {scores[label].f1:.3f}" for label in shown]
        panel.bar_label(panel.barh(shown, rates, color=colours), notes, padding=4, fontsize=8)
        panel.set_title(name, loc="left", fontsize=10, fontweight="bold")
        panel.set(xlim=(0, 1.35 * max(rates)), xticks=[])
        panel.tick_params(labelsize=8, length=0)
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=100)
