"""How far the band-limited kernels are from the literal layers: `python -m benchmarks.agreement 2B_DIR PHYSIONET_DIR`.

Errors are norms of the difference over that of the literal value, on 32 real trials, with weights that have trained
for 100 steps. Writes `benchmarks/results/agreement.csv`.
"""

import argparse
import dataclasses
from typing import Any

import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from benchmarks import tables
from jeeg import Trials, datasets
from jeeg.authoring.jobs import Batch, Layout
from jeeg.authoring.protocols import Protocol, make_folds
from jeeg.engine.evaluation import train
from jeeg.methods.band_limit import settled
from jeeg.preprocessing import preprocess
from jeeg.train.config import read_config, resolve


def outputs(point: Any, settings: Any, model: Any, trials: Trials) -> list[np.ndarray]:
    """The features, and the slope of the cross-entropy in the stem's weights."""
    batch, layout = Batch.of(point.method.prepare(settings, trials)), Layout.of(trials)

    def loss(model: Any) -> Any:
        found = point.method.predict(settings, layout, model, batch)
        return optax.softmax_cross_entropy_with_integer_labels(jax.numpy.log(found[0]), trials.labels).mean(), found[1]

    slopes, features = jax.jit(jax.grad(loss, has_aux=True))(model)
    of_stem = [leaf for path, leaf in jax.tree.leaves_with_path(slopes) if path[-1].key in ("temporal", "spatial")]
    return [np.asarray(features - features.mean(0)), np.asarray(ravel_pytree(of_stem)[0])]


def measure(name: str, dataset: str, keys: dict[str, Any]) -> tuple[list[float], bool]:
    """The errors of the band-limited kernel, and whether these data get it by default."""
    own = {"method.selection": "all"} if name == "fbwada" else {}
    point = resolve(*read_config(f"{name}:{dataset}", keys | own | {"train.steps": 100, "data.window_s": (0, 4)}))
    raw = datasets.load(point.data).trials
    trials, chosen = preprocess(raw, point.preprocess), settled(point.settings, point.preprocess, raw)
    limited = settled(dataclasses.replace(chosen, exact=False), point.preprocess, raw)
    limited = dataclasses.replace(limited, highest_hz=limited.highest_hz or trials.sfreq / 2)
    (fold,) = make_folds(trials, Protocol("supervised", targets=trials.subjects[:1]))
    (trained,) = train(point.method, [(fold, limited)], trials, point.method.prepare(limited, trials), None)
    sides = (limited, dataclasses.replace(limited, literal=True))
    ours, literal = (outputs(point, settings, trained.model, trials[fold.test[:32]]) for settings in sides)
    errors = [float(np.linalg.norm(a - b) / np.linalg.norm(b)) for a, b in zip(ours, literal, strict=True)]
    return errors, chosen == limited


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs=2, metavar="DIR")
    paths, rows = parser.parse_args().paths, []
    for title, dataset, path in zip(
        ("2b", "PhysioNet, 64 channels"), ("bci_iv_2b", "physionet_mi"), paths, strict=True
    ):
        for name in ("drda", "shallow", "cnn_lstm", "eegnet", "atcnet", "fbwada"):
            (features, slopes), default = measure(name, dataset, {"data.path": path, "data.subjects": (1, 2, 4)})
            rows.append(
                {
                    "Method": f"`{name}`",
                    "Data": title,
                    "Features (%)": f"{100 * features:.1f}",
                    "Gradient (%)": f"{100 * slopes:.1f}",
                    "Default": "band-limited" if default else "exact",
                }
            )
            print(rows[-1], flush=True)
    tables.save("agreement", rows)


if __name__ == "__main__":
    main()
