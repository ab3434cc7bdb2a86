"""The one place that decides how the kernels run on each back end."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jeeg.errors import warn

_CACHE_FLOATS = 2**18
_FIRST_CUDA_WITH_BFLOAT16 = 8  # Ampere; Colab's T4 has compute capability 7.5
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_disable_hlo_passes": "cse_barrier_expander",  # else the kernels' barriers are gone before fusion
}


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def matmul_precision(name: str) -> contextlib.AbstractContextManager[Any]:
    """The context in which matmuls have the precision `name`, a value of `train.precision`, on this back end."""
    return jax.default_matmul_precision(algorithm(name, jax.local_devices()[0]))


def algorithm(precision: str, device: Any) -> str:
    """What JAX calls the way in which `device` gives `precision`.

    A TPU multiplies only bfloat16. Three passes keep 16 bits of a float32, where "highest" takes six for all 24.
    On a GPU "high" would be TensorFloat-32, whose 11 bits are too few to be called float32. A CPU ignores all of this.
    """
    if precision == "float32":
        return "high" if device.platform == "tpu" else "highest"
    major = str(getattr(device, "compute_capability", "")).partition(".")[0]
    if major.isdigit() and int(major) < _FIRST_CUDA_WITH_BFLOAT16:
        warn(device.device_kind, "this GPU has no bfloat16, so float32 is used.")
        return "highest"
    return "BF16_BF16_F32"


def cacheful(size: int, floats_each: int) -> int:
    """How many of `size` items to work on at once: on a CPU about what its cache holds, elsewhere all."""
    if not on_cpu():
        return size
    most = min(size, max(1, _CACHE_FLOATS // floats_each))
    return min(range(most, most // 2, -1), key=lambda group: -size % group)  # the least padding


def fence(values: Any) -> Any:
    """On a CPU, keeps what makes `values` apart from what uses them."""
    return jax.lax.optimization_barrier(values) if on_cpu() else values


def transpose(values: jax.Array, order: tuple[int, ...]) -> jax.Array:
    """A transposition as a copy of its own. Fused with its neighbours, as on a CPU it would be, it is far slower."""
    return fence(fence(values).transpose(order))


def few_rows(values: jax.Array, weights: jax.Array, *_: Any, **__: Any) -> jax.Array:
    """`values @ weights`, as a dense layer's `dot_general`. Its gradient transposes the rows, not the weights."""

    @jax.custom_gradient
    def product(rows: jax.Array, weights: jax.Array) -> Any:
        return rows @ weights, lambda slope: (transpose(weights @ transpose(slope, (1, 0)), (1, 0)), rows.T @ slope)

    return product(values.reshape(-1, len(weights)), weights).reshape(*values.shape[:-1], -1)


def gather(rows: Any, index: jax.Array, axes: int = 1) -> jax.Array:
    """`rows[index]`, with the first `axes` counted as one. Flat rows are copied twice as fast on a CPU."""
    flat = jnp.asarray(rows).reshape(math.prod(rows.shape[:axes]), -1)
    return fence(flat.at[index].get(mode="promise_in_bounds")).reshape(*index.shape, *rows.shape[axes:])


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, makes `vmap` loop over `function`, whose working set is already as large as the cache allows."""
    return jax.custom_batching.sequential_vmap(function) if on_cpu() else function


def eigh(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`jnp.linalg.eigh`, on a CPU one matrix at a time.

    There a stack is shared out among the threads that run the devices. If all of them do so, each waits for ever.
    """
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    values, vectors = each(in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix))), flat)
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """Maps over the leading axis: one after the other on a CPU, all at once elsewhere."""
    if on_cpu():
        return jax.lax.map(lambda items: function(*items), arguments)
    return jax.vmap(function)(*arguments)


def total(function: Callable[..., Any], *arguments: Any) -> Any:
    """The sum of what `each` would give."""
    if not on_cpu():
        return jax.tree.map(lambda terms: terms.sum(0), each(function, *arguments))
    arguments = jax.tree.map(jnp.asarray, arguments)  # NumPy's int64 is no type of JAX's
    first = jax.tree.map(lambda items: jax.ShapeDtypeStruct(items.shape[1:], items.dtype), arguments)
    function = jax.jit(function, inline=True)  # traced once for both uses
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *first))
    return jax.lax.scan(lambda sums, items: (jax.tree.map(jnp.add, sums, function(*items)), None), zeros, arguments)[0]


def update_each(function: Callable[..., Any], states: Any, *arguments: Any) -> Any:
    """`each` for a `function(state, ...) -> (state, result)`. On a CPU the states are overwritten where they lie."""
    if not on_cpu():
        return each(function, states, *arguments)

    def one(states: Any, items: Any) -> Any:
        index, *own = items
        state, result = function(fence(jax.tree.map(lambda stack: stack[index], states)), *own)
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(put, states, state), result

    return jax.lax.scan(one, states, (jnp.arange(len(jax.tree.leaves(states)[0])), *arguments))


def compiler_options(*, run_once: bool = False, one_core: bool = False) -> dict[str, Any]:
    """XLA options for the CPU. They halve the time to compile, and cut it further for code that is `run_once`.

    `one_core` is for a program whose neighbours keep the other cores busy, so that sharing its work out gains nothing.
    """
    options = dict(_CPU_OPTIONS)
    if one_core:
        options["xla_cpu_multi_thread_eigen"] = False
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    if run_once:
        options["xla_backend_optimization_level"] = 0
    return {name: value for name, value in options.items() if on_cpu() and _known(name, value)}


@functools.cache
def _known(option: str, value: Any) -> bool:
    """Whether this XLA has the option. They come and go between releases."""
    try:
        jax.jit(lambda: 0, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def compiled(function: Callable[..., Any], *static: int, run_once: bool = False) -> Callable[..., Any]:
    """`jax.jit` with `compiler_options`."""
    return jax.jit(function, static_argnums=static, compiler_options=compiler_options(run_once=run_once))
