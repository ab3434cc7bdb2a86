"""The one place that decides how the kernels run on each back end."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_CACHE_FLOATS = 2**18


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def cacheful(size: int, floats_each: int) -> int:
    """How many of `size` items to work on at once: on a CPU about what its cache holds, elsewhere all."""
    if not on_cpu():
        return size
    groups = -(-size // max(1, _CACHE_FLOATS // floats_each))
    return -(-size // groups)


def transpose(values: jax.Array, order: tuple[int, ...]) -> jax.Array:
    """A transposition as a copy of its own. Fused with its neighbours, as on a CPU it would be, it is far slower."""
    fence = jax.lax.optimization_barrier if on_cpu() else lambda values: values
    return fence(fence(values).transpose(order))


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, makes `vmap` loop over `function`, whose working set is already as large as the cache allows."""
    return jax.custom_batching.sequential_vmap(function) if on_cpu() else function


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """Maps over the leading axis: one after the other on a CPU, all at once elsewhere."""
    if on_cpu():
        return jax.lax.map(lambda items: function(*items), arguments)
    return jax.vmap(function)(*arguments)


@functools.cache
def compiler_options(*, run_once: bool = False) -> dict[str, Any]:
    """XLA options for the CPU. They halve the time to compile, and cut it further for code that is `run_once`."""
    options = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
        "xla_disable_hlo_passes": "cse_barrier_expander",  # else the kernels' barriers are gone before fusion
    }
    options = {**options, "xla_backend_optimization_level": 0} if run_once else options
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # an XLA that does not know them
        return {}
    return options if on_cpu() else {}


@functools.cache
def compiled(function: Callable[..., Any], *static: int, run_once: bool = False) -> Callable[..., Any]:
    """`jax.jit` with `compiler_options`."""
    return jax.jit(function, static_argnums=static, compiler_options=compiler_options(run_once=run_once))
