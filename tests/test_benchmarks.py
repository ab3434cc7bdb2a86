"""The parts of the benchmarks that are not timing."""

import jax
import jax.numpy as jnp
import pytest

from benchmarks import ours
from benchmarks.cases import CASES


def test_matmuls_are_counted_as_often_as_they_run():
    def program(matrix):
        return jax.lax.map(lambda rows: rows @ matrix, jnp.ones((7, 2, 3)))

    assert ours.matmul_flops(jax.make_jaxpr(program)(jnp.ones((3, 5))).jaxpr) == 7 * 2 * (2 * 3 * 5)


@pytest.mark.parametrize("name", CASES)
def test_each_case_has_its_batch_and_both_domains(name):
    _, _, (job,) = ours.workload(name, "2b", 1)
    assert (job.settings.batch_size, len(job.domains), job.layout.channels) == (CASES[name].batch_size, 2, 3)
