"""Figures of accuracies, which are all in %."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jeeg.plots.canvas import COLORS, canvas, color, heat_map, panels, wrap
from jeeg.statistics import interval

_ROW_IN = 0.23


class Scores(NamedTuple):
    label: str
    subjects: Mapping[str, float]
    paper: float | None = None


def plot_overview(groups: Sequence[tuple[str, float, Sequence[Scores]]]) -> Figure:
    """A panel for each (title, chance level, runs), on one scale: subjects, their mean and its interval."""
    columns = 1 if len(groups) == 1 else 2 if len(groups) <= 4 else 3
    rows = [groups[i : i + columns] for i in range(0, len(groups), columns)]
    labels = [wrap(run.label, 34) for *_, runs in groups for run in runs]
    row_in = max(_ROW_IN, 0.15 * max(label.count("\n") + 1 for label in labels))
    heights = [max(len(runs) for *_, runs in row) + 0.4 for row in rows]
    width_in = 3.2 + 0.07 * min(34, max(map(len, labels)))
    figure = canvas(columns * width_in, row_in * sum(heights) + 1.05 * len(rows) + 0.3)
    grid = figure.add_gridspec(len(rows), columns, height_ratios=heights, wspace=0.06, hspace=0.04)
    shown = [list(run.subjects.values()) for *_, runs in groups for run in runs]
    ends = [value for own in shown for value in (*own, interval(own).low)]
    lowest = np.nanmin([*ends, *(chance for _, chance, _ in groups)])
    for i, (title, chance, runs) in enumerate(groups):
        axes = figure.add_subplot(grid[i // columns, i % columns])
        for y, run in enumerate(runs):
            mean, low, high = interval(values := list(run.subjects.values()))
            axes.plot(values, [y + 0.28] * len(values), "o", color="0.7", markersize=3)
            axes.plot(np.clip([low, high], 0, 100), [y, y], color=COLORS[0], linewidth=1.6)
            axes.plot(mean, y, "o", color=COLORS[0], markersize=6)
            if run.paper is not None:
                axes.plot(run.paper, y, "D", color=COLORS[1], markerfacecolor="none")
            axes.text(1.02, y, f"{mean:.1f}" if values else "-", transform=axes.get_yaxis_transform(), va="center")
        axes.vlines(chance, -0.7, len(runs) - 0.3, color="0.4", linestyle=":", linewidth=1)
        axes.set_yticks(range(len(runs)), [wrap(run.label, 34) for run in runs])
        axes.set(xlim=(max(0, lowest - 5), 101), ylim=(heights[i // columns] - 0.7, -0.7), xlabel="Accuracy (%)")
        axes.set_title(wrap(title, 60 if columns == 1 else 38), loc="left")
        axes.spines["left"].set_visible(False)
        axes.tick_params("y", length=0)
        axes.grid(axis="x", color="0.93")
    return figure


def plot_paired(reference: Scores, runs: Sequence[Scores]) -> Figure:
    """A point for each subject. Those below the diagonal did worse than under the reference."""
    figure, all_axes = panels([run.label for run in runs], (2.7, 2.9), columns=4)
    values = [value for run in (reference, *runs) for value in run.subjects.values()]
    limits = (min(values) - 4, max(values) + 4)
    for axes, run in zip(all_axes, runs, strict=True):
        pairs = {name: (reference.subjects[name], y) for name, y in run.subjects.items() if name in reference.subjects}
        axes.plot(limits, limits, color="0.6", linewidth=0.8)
        for name, (x, y) in pairs.items():
            axes.plot(x, y, "o", color=COLORS[1 if y < x - 1e-9 else 0], markersize=4)
            if len(pairs) <= 15:
                axes.annotate(name, (x, y), (3, 3), textcoords="offset points", fontsize=7, in_layout=False)
        axes.set(xlim=limits, ylim=limits, xlabel=wrap(f"{reference.label} (%)", 32), ylabel="Accuracy (%)")
        axes.set_box_aspect(1)
    return figure


def plot_learning(series: Mapping[str, Sequence[tuple[float, Sequence[float]]]], amount: str) -> Figure:
    """A line for each run through its (amount of data, subjects' accuracies), with the interval of each mean."""
    figure = canvas(8, max(3.6, 0.3 * len(series)))
    axes, lines = figure.add_subplot(), []
    for i, points in enumerate(series.values()):
        x, (mean, low, high) = [x for x, _ in points], np.array([interval(values) for _, values in points]).T
        style = ("-", "--", ":")[i // len(COLORS) % 3]
        lines += axes.plot(x, mean, marker="o", markersize=4, color=color(i), linestyle=style)
        axes.fill_between(x, low.clip(0, 100), high.clip(0, 100), color=color(i), alpha=0.1, linewidth=0)
    axes.set(xlabel=amount, ylabel="Accuracy (%)")
    axes.legend(lines, [wrap(label, 40) for label in series], loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_sweep(keys: Sequence[str], scores: Mapping[str, Mapping[tuple[str, ...], float]]) -> Figure:
    """Each kind of score by the points' values: heat maps of a grid's first two keys, else a panel a key."""
    points = list(dict.fromkeys(point for own in scores.values() for point in own))
    levels = [sorted({point[i] for point in points}, key=_natural) for i in range(len(keys))]

    def mean(own: Mapping[tuple[str, ...], float], fixed: Mapping[int, str]) -> float:
        found = [v for point, v in own.items() if np.isfinite(v) and all(point[i] == fixed[i] for i in fixed)]
        return float(np.mean(found)) if found else math.nan

    if len(keys) > 1 and len(levels[0]) * len(levels[1]) <= 2 * len({point[:2] for point in points}):
        figure, all_axes = panels(list(scores), (4.4, 3.2))
        for axes, own in zip(all_axes, scores.values(), strict=True):
            cells = np.array([[mean(own, {0: y, 1: x}) for x in levels[1]] for y in levels[0]])
            heat_map(axes, cells, levels[0], levels[1])
            axes.set(ylabel=keys[0], xlabel=keys[1])
        return figure
    figure, all_axes = panels([""] * len(keys), (4.4, 3.0), columns=2)
    for i, axes in enumerate(all_axes):
        for j, own in enumerate(scores.values()):
            means = [mean(own, {i: level}) for level in levels[i]]
            axes.plot(means, marker="o", color=color(j), linestyle="-" if len(keys) == 1 else "")
        every = math.ceil(len(levels[i]) / 16)
        axes.set_xticks(range(0, len(levels[i]), every), levels[i][::every], rotation=90 if len(levels[i]) > 6 else 0)
        axes.set(xlabel=keys[i], ylabel="Accuracy (%)")
    all_axes[0].legend([Line2D([], [], marker="o", color=color(j)) for j in range(len(scores))], list(scores))
    return figure


def _natural(value: str) -> tuple[float, str]:
    try:
        return float(value), value
    except ValueError:
        return math.inf, value
