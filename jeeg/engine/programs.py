"""The program that the engine compiles: `scan` over steps, `vmap` over jobs, `pmap` over devices."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

from jeeg.authoring.jobs import Job
from jeeg.kernels.backend import compiler_options, matmul_precision
from jeeg.threads import cores

_MOST_CHUNKS = 20
_FEWEST_STEPS_A_CHUNK = 10


def chunk_length(steps: int) -> int:
    """Steps between two returns to the host, where progress is shown and the loss is checked."""
    return math.ceil(steps / min(_MOST_CHUNKS, math.ceil(steps / _FEWEST_STEPS_A_CHUNK))) if steps else 0


def initial_state(init: Callable[..., Any], inputs: Any, job: Job) -> Any:
    return init(inputs, job, jax.random.fold_in(job.key, 0))


def run_chunk(step: Callable[..., Any], length: int, inputs: Any, job: Job, state: Any, first: Any) -> Any:
    """`length` steps of one job, from step `first`. A step's key comes from the job's identity and the step's index."""

    def body(state: Any, index: Any) -> Any:
        with matmul_precision(job.settings.precision):
            new, metrics = step(inputs, job, state, jax.random.fold_in(job.key, index + 1), index)
        if job.settings.steps % length:  # the last chunk runs over the end
            new = jax.tree.map(functools.partial(jnp.where, index < job.settings.steps), new, state)
        return new, metrics

    return jax.lax.scan(body, state, first + jnp.arange(length))


@functools.lru_cache(maxsize=32)
def parallel_chunk(step: Any, length: int, devices: tuple[Any, ...], width: int, members: int) -> Any:
    """`run_chunk` for jobs shaped (device, width), whose settings, prior and state have a member axis too."""

    def bundle(inputs: Any, job: Job, state: Any, first: Any) -> Any:
        def member(settings: Any, prior: Any, state: Any) -> Any:
            return run_chunk(step, length, inputs, job.replace(settings=settings, prior=prior), state, first)

        return _vmap(member, members)(job.settings, job.prior, state)

    def device(inputs: Any, *arguments: Any) -> Any:
        return _vmap(functools.partial(bundle, inputs), width)(*arguments)

    spread = _pmap(device, devices)
    options = compiler_options(one_core=1 < cores() <= len(devices))
    # `pmap` takes no options. Given it directly, `jit` would take over its `lower`, and so lose them too.
    return jax.jit(lambda *arguments: spread(*arguments), compiler_options=options)


def index(tree: Any, where: int | tuple[int, ...] | None) -> Any:
    return jax.tree.map(lambda leaf: leaf[where], tree)


def _pmap(function: Callable[..., Any], devices: tuple[Any, ...]) -> Callable[..., Any]:
    """`jax.pmap` over all of four arguments but the first. Before JAX 0.8 it copies its data about inside `jit`."""
    if jax.__version_info__ >= (0, 8):
        return jax.pmap(function, "device", in_axes=(None, 0, 0, 0), devices=devices)
    own = PartitionSpec("device")
    return jax.shard_map(
        lambda shared, *arguments: _vmap(functools.partial(function, shared), 1)(*arguments),
        mesh=Mesh(devices, "device"),
        in_specs=(PartitionSpec(), own, own, own),
        out_specs=own,
        check_vma=False,
    )


def _vmap(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """`jax.vmap`, except over an axis of one, which would only turn plain matmuls into slower batched ones."""
    if size > 1:
        return jax.vmap(function)
    return lambda *arguments: index(function(*index(arguments, 0)), None)
