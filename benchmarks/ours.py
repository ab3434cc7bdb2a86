"""Our side of `benchmarks.speed`: the engine's real loop, a job a core, which pauses after each chunk of steps."""

import dataclasses
import functools
import math
import os
import sys
import time
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from benchmarks.cases import CASES, SFREQ, SHAPES, SUBJECTS, TRIALS_A_SUBJECT, reply
from jeeg import Trials, devices, methods
from jeeg.authoring.jobs import Job, make_job
from jeeg.authoring.protocols import Protocol, make_folds
from jeeg.engine import programs
from jeeg.engine.memory import aligned
from jeeg.engine.scheduler import Engine
from jeeg.methods.band_limit import settled


def workload(name: str, shape_name: str, count: int, exact: bool = False) -> tuple[Any, Any, list[Job]]:
    """The method, its inputs and `count` jobs, on noise."""
    case, shape, method = CASES[name], SHAPES[shape_name], methods.get(name)
    number = np.arange(SUBJECTS * TRIALS_A_SUBJECT)
    signals = np.random.default_rng(0).standard_normal((len(number), shape.channels, case.samples), np.float32)
    roles = (number % shape.classes, number // TRIALS_A_SUBJECT, 1 + 2 * number // TRIALS_A_SUBJECT % 2, 0 * number + 1)
    trials = Trials(signals, *roles, tuple(map(str, range(shape.channels))), tuple("abcd"[: shape.classes]), SFREQ)
    settings = method.settings(steps=case.steps, batch_size=case.batch_size)
    if name == "fbwada":  # the step that the peers take
        settings = dataclasses.replace(settings, critic_batch="shared")
    if hasattr(settings, "exact"):
        settings = dataclasses.replace(settings, exact=exact)
    settings = settled(settings, method.preprocessing, trials)
    folds = make_folds(trials, Protocol(case.protocol, targets=(0,), shots=4), range(count))  # type: ignore[arg-type]
    jobs = [make_job(trials, fold, settings) for fold in folds]
    inputs = aligned(method.prepare(settings, trials))
    if name == "fbwada":  # any source will do for timing
        priors: Any = [np.int32(1)] * count
    else:
        priors = method.fit(Engine(), inputs, jobs) if method.fit else [None] * count
    return method, inputs, [job.replace(prior=prior) for job, prior in zip(jobs, priors, strict=True)]


def matmul_flops(jaxpr: Any) -> int:
    """Operations in a program's matmuls, with each loop counted as often as it runs."""
    total = 0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            depth = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
            total += 2 * depth * equation.outvars[0].aval.size
        total += equation.params.get("length", 1) * sum(map(matmul_flops, jaxprs_in_params(equation.params)))
    return total


def peak_flops() -> float:
    """What a large matmul reaches on all cores, at best of five."""
    square, seconds = jax.numpy.ones((2048, 2048)), []
    for _ in range(5):
        start = time.perf_counter()
        (square @ square).block_until_ready()
        seconds.append(time.perf_counter() - start)
    return 2 * 2048**3 / min(seconds)


def main(name: str, shape: str, members: str = "1", kernel: str = "band-limited") -> None:
    local = devices.start()
    jax.config.update("jax_enable_compilation_cache", False)
    method, inputs, jobs = workload(name, shape, len(local), kernel == "exact")
    state = jax.eval_shape(functools.partial(programs.initial_state, method.init), inputs, jobs[0])
    one_step = functools.partial(programs.run_chunk, method.step, 1)
    flops = matmul_flops(jax.make_jaxpr(one_step)(inputs, jobs[0], state, 0).jaxpr)
    rates = np.geomspace(1e-4, 1e-3, int(members)).tolist()
    jobs = [job.replace(settings=dataclasses.replace(job.settings, learning_rate=r)) for job in jobs for r in rates]
    a_round = len(jobs) * programs.chunk_length(CASES[name].steps)
    start = time.perf_counter()

    def pause(title: str, done: int, total: int) -> None:
        nonlocal start
        if done and done % a_round == 0:
            seconds = time.perf_counter() - start
            reply(seconds=seconds, steps=a_round, flops=flops)
            while (order := sys.stdin.readline().strip()) == "peak":
                reply(flops=peak_flops())
            if not order:
                os._exit(0)
            start = time.perf_counter()

    Engine(local, progress=pause).train(method, inputs, jobs)


if __name__ == "__main__":
    main(*sys.argv[1:])
