"""Starts JAX: a device for each CPU core, and compilations that are kept on disk."""

import contextlib
import os
from typing import Any

import jax

from jeeg.errors import JeegError
from jeeg.storage.folders import cache_dir
from jeeg.threads import cores


def start(count: int | None = None) -> list[Any]:
    """The first `count` devices of this process, or all. Call it before any other use of JAX, if you can."""
    if count is not None and count < 1:
        raise JeegError(f"devices must be at least 1, or None for all, not {count}.")
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(cache_dir("compilations")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if "host_platform_device_count" not in os.environ.get("XLA_FLAGS", "") and "JAX_NUM_CPU_DEVICES" not in os.environ:
        with contextlib.suppress(RuntimeError):  # JAX is running already, with the devices that it has
            jax.config.update("jax_num_cpu_devices", count or cores())
    devices = jax.local_devices()
    if count is not None and count > len(devices):
        raise JeegError(f"devices is {count}, but JAX has {len(devices)} here. Lower it, or set it to None for all.")
    return devices[:count]
