"""A decoder with its preprocessing as one ONNX graph, from raw trials to probabilities. See docs/models.md."""

import dataclasses
import json
import os
from typing import Any

import jax
import numpy as np

from jeeg.authoring.jobs import Batch
from jeeg.data.trials import Trials
from jeeg.decoding.decoder import Decoder, free_path, on_cap
from jeeg.errors import JeegError
from jeeg.export import recipe, stages
from jeeg.export.graph import Graph, Rows
from jeeg.extras import require
from jeeg.methods import wdan
from jeeg.methods.recipe import is_current
from jeeg.storage.files import atomic

__all__ = ["to_onnx"]

_TOLERANCE = 1e-3
_PROBE_TRIALS = 24


def to_onnx(decoder: Decoder, path: str | os.PathLike[str], *, overwrite: bool = False) -> float:
    """Writes a graph from `signals` (trial, channel, time), float32 in volts, to `probabilities` (trial, class).

    The file is written only if onnxruntime agrees with `decoder.predict_proba` on a session of noise. Returns the
    largest difference between the two. The graph flags no trial, and repairs only the `dead_channels` of `info`.
    """
    runtime, path = require("onnxruntime", "onnx"), free_path(path, overwrite)
    decoder = on_cap(decoder, decoder.channels)
    decoder = dataclasses.replace(decoder, preprocessing=dataclasses.replace(decoder.preprocessing, quality=False))
    if hasattr(decoder.settings, "exact"):  # the graph holds the literal layers, which a band-limited kernel is near to
        settings = dataclasses.replace(decoder.settings, exact=True, highest_hz=0.0)
        decoder = dataclasses.replace(decoder, settings=settings)
    probe = _probe(decoder)
    content = _model(decoder, probe).SerializeToString()
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    expected = decoder.predict_proba(probe.replace(signals=stages.repairs(decoder) @ probe.signals))
    difference = float(np.abs(session.run(None, {"signals": probe.signals})[0] - expected).max())
    if not difference <= _TOLERANCE:
        raise JeegError(
            f"In onnxruntime the probabilities of {decoder.name} are off by {difference:.2g}, so nothing was written. "
            "Decode with `jeeg predict`, and report this as a bug."
        )
    with atomic(path, "wb") as file:
        file.write(content)
    return difference


def _model(decoder: Decoder, probe: Trials) -> Any:
    if hasattr(decoder.settings, "literal"):  # the layers as published take signals
        decoder = dataclasses.replace(decoder, settings=dataclasses.replace(decoder.settings, literal=True))
    settings = decoder.settings
    if isinstance(settings, wdan.Settings) and settings.extractor == "variance":  # so do its tuned ones, without an FFT
        settings = dataclasses.replace(settings, literal=False)
    graph, signals = Graph(), Rows("signals", probe.signals.shape[1:], np.float32)
    facts = {key: getattr(decoder, key) for key in ("name", "channels", "classes", "sfreq", "tmin", "per_session")}
    facts |= {"unit": "V", "quality": False, "simulated": bool(decoder.info.get("simulated"))}
    facts |= {"credit": decoder.info["credit"]} if decoder.info.get("credit") else {}
    metadata = {key: json.dumps(value) for key, value in facts.items()}
    rows = stages.preprocessed(graph, decoder, signals)
    if is_current(decoder.settings):
        return graph.model(signals, recipe.probabilities(graph, decoder, rows), metadata)
    rows, structure = stages.prepared(graph, decoder, rows, probe)

    def predict(row: jax.Array) -> jax.Array:
        batch = Batch.of(structure.unflatten([row[None]]))
        return decoder.method.predict(settings, decoder.layout, decoder.model, batch).probabilities[0]

    return graph.model(signals, graph.map(predict, rows, double=False), metadata)


def _probe(decoder: Decoder) -> Trials:
    """Noise of the size of EEG, mixed anew in each trial."""
    generator, size = np.random.default_rng(0), len(decoder.channels)
    mixing = np.eye(size) + generator.normal(0, 0.3 / size**0.5, (_PROBE_TRIALS, size, size))
    signals = mixing @ generator.normal(0, 1e-5, (_PROBE_TRIALS, size, decoder.samples))
    one = np.ones(_PROBE_TRIALS, int)
    return Trials(signals, -one, one, one, one, decoder.channels, decoder.classes, decoder.sfreq, decoder.tmin)
