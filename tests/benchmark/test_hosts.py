"""The benchmark compares what it says that it compares."""

import pkgutil

import pytest

from toa_cli.benchmark import hosts
from toa_cli.cli.bench_command import _PARTS
from toa_cli.support.machine import usable_cpus


def test_every_part_names_a_function():
    for function, _ in _PARTS.values():
        assert callable(pkgutil.resolve_name(f"toa_cli.benchmark.{function}"))


@pytest.mark.skipif(len(usable_cpus()) < 2, reason="a BLAS then takes one thread")
def test_a_program_has_the_threads_that_it_is_given():
    with hosts._program(2) as program:
        assert program.submit(hosts._blas_threads).result() == 2
