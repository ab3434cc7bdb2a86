"""The report's tables. Each covers one group, so no table ranks runs on different splits."""

from collections.abc import Iterable, Sequence

import numpy as np

from jeeg import statistics
from jeeg.train.report.entries import Entry, Group, caveats, percent
from jeeg.train.report.formats import Table
from jeeg.train.report.published import PAPERS, Published, published
from jeeg.train.runs import Row

_PAPER = "Paper's"


def accuracy(group: Group) -> list[Table]:
    names = {subject: f"S{subject}" if subject.isdigit() else f"Subject {subject}" for subject in group.subjects}
    papers = [published(entry, entry.scored) for entry in group.entries]
    rows = []
    for entry, paper in zip(group.entries, papers, strict=True):
        scores = entry.percent()
        mean, *ends = statistics.interval(scores.values())
        row = _row(entry) | {"Mean": mean, "95% CI": _clipped(ends, 0, 100), _PAPER: paper and paper.accuracy}
        rows.append(row | {name: scores.get(subject) for subject, name in names.items()})
    columns = {"Run": "", "Mean": ".1f", "95% CI": ".1f"} | ({_PAPER: ".2f"} if any(papers) else {})
    notes = ["Accuracy in %, averaged over seeds within each subject. The interval is Student's, over subjects."]
    notes += [*paper_notes(papers), *caveats(group.entries)]
    return [Table(group.title, columns | dict.fromkeys(names.values(), ".1f"), rows, notes)]


def scores(group: Group) -> list[Table]:
    rows = []
    for entry in group.entries:
        own, sizes = entry.percent(), entry.percent("n_test")
        limits = {s: 100 * statistics.chance_threshold(round(sizes[s] / 100), p) for s, p in entry.chance().items()}
        kappa, *ends = statistics.interval(value / 100 for value in entry.percent("kappa").values())
        rows.append(
            _row(entry)
            | {"Seeds": len({row["seed"] for row in entry.jobs}), "Accuracy": _mean(own.values())}
            | {"SD": float(np.std(list(own.values()), ddof=1)) if len(own) > 1 else None}
            | {"Balanced accuracy": _mean(entry.percent("balanced_accuracy").values())}
            | {"Kappa": kappa, "Kappa 95% CI": _clipped(ends, -1, 1), "Chance threshold": _mean(limits.values())}
            | {"Above it": sum(own[subject] > limits[subject] + 1e-9 for subject in own), "Subjects": len(own)}
        )
    columns = {"Run": "", "Seeds": "d", "Accuracy": ".1f", "SD": ".1f", "Balanced accuracy": ".1f", "Kappa": ".3f"}
    columns |= {"Kappa 95% CI": ".3f", "Chance threshold": ".1f", "Above it": "d", "Subjects": "d"}
    note = (
        "Means and SD over subjects; accuracies in %. Guessing at the rate of the commonest class exceeds a subject's "
        "chance threshold at most 5% of the time (binomial). Each subject is held against their own threshold."
    )
    return [Table(group.title, columns, rows, [note, *caveats(group.entries)])]


def comparisons(group: Group) -> list[Table]:
    reference, *others = group.entries
    base = reference.percent()
    pairs = [(e, statistics.compare(e.percent(), base)) for e in others if base.keys() & e.percent().keys()]
    q_t = statistics.adjust(found.p_t for _, found in pairs)
    q_wilcoxon = statistics.adjust(found.p_wilcoxon for _, found in pairs)
    rows = [
        _row(entry)
        | {"Reference": reference.label, "Difference": found.difference.mean, "95% CI": found.difference[1:]}
        | {"Subjects": found.subjects, "Better": found.better, "Worse": found.worse}
        | {"p (t)": found.p_t, "q (t)": q_t[i], "p (Wilcoxon)": found.p_wilcoxon, "q (Wilcoxon)": q_wilcoxon[i]}
        | {"Cohen's d": found.cohens_d, "Rank-biserial r": found.rank_biserial}
        for i, (entry, found) in enumerate(pairs)
    ]
    columns = {"Run": "", "Difference": "+.1f", "95% CI": "+.1f", "Subjects": "d", "Better": "d", "Worse": "d"}
    columns |= {f"{kind} ({test})": ".2g" for test in ("t", "Wilcoxon") for kind in "pq"}
    columns |= {"Cohen's d": "+.2f", "Rank-biserial r": "+.2f"}
    notes = [
        "Differences are in points of accuracy, paired by subject after seeds are averaged. Tests are two-sided; q is "
        "p after the Benjamini-Hochberg correction over the rows of its table. Cohen's d is that of the differences."
    ]
    if len(group.subjects) < 6:
        notes.append("With fewer than 6 subjects, Wilcoxon's test cannot reach p < 0.05.")
    title = f"{group.title}: against {reference.label}"
    return [Table(title, columns, rows, [*notes, *caveats(group.entries)])] if rows else []


def sweeps(group: Group) -> list[Table]:
    return [_sweep(group, entry) for entry in group.entries if entry.tuned]


def points(entry: Entry) -> dict[tuple[str, ...], list[Row]]:
    """An entry's jobs by the values of its tuned keys."""
    found: dict[tuple[str, ...], list[Row]] = {}
    for row in entry.jobs:
        found.setdefault(tuple(row[key] for key in entry.tuned), []).append(row)
    return found


def paper_notes(papers: Iterable[Published | None]) -> list[str]:
    sources = dict.fromkeys(f"{PAPERS[paper.method]}, {paper.where}" for paper in papers if paper)
    note = f"The paper's figure is quoted, not measured, and its training may differ: {'; '.join(sources)}."
    return [note] if sources else []


def _sweep(group: Group, entry: Entry) -> Table:
    rows, papers = [], []
    for values, jobs in points(entry).items():
        point = dict(zip(entry.tuned, values, strict=True))
        papers.append(paper := published(entry, jobs, point))
        rows.append(
            _row(entry)
            | point
            | {"Validation": _mean(percent(jobs, "validation_accuracy").values())}
            | {"Chosen in folds": sum(row["selected"] for row in jobs)}
            | {"Diverged": sum(row["accuracy"] is None for row in jobs)}
            | {"Test (sensitivity)": _mean(percent(jobs).values()), _PAPER: paper and paper.accuracy}
        )
    columns = dict.fromkeys(entry.tuned, "") | {"Validation": ".1f", "Chosen in folds": "d", "Diverged": "d"}
    columns |= {"Test (sensitivity)": ".1f"} | ({_PAPER: ".2f"} if any(papers) else {})
    notes = [sweep_note(entry), *paper_notes(papers), *caveats([entry])]
    return Table(f"{group.title}: {entry.label}", columns, rows, notes)


def sweep_note(entry: Entry) -> str:
    result = f"{_mean(entry.percent().values()):.1f}%" if entry.scored else "missing"
    return (
        f"Mean accuracy in %. The result, from each fold's winner on validation data, is {result}. "
        "Test accuracies show sensitivity only: the best of them is biased upwards."
    )


def _row(entry: Entry) -> Row:
    shared = {key: entry.jobs[0][key] for key in ("dataset", "layout", "protocol", "method", "simulated")}
    return {"Run": entry.label, **shared, "transductive": entry.transductive}


def _mean(values: Iterable[float]) -> float:
    return statistics.interval(values).mean


def _clipped(ends: Sequence[float], low: float, high: float) -> tuple[float, ...]:
    return tuple(np.clip(ends, low, high).tolist())
