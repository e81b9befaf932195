"""toa inside a program with JAX settings and BLAS threads of its own."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scenes import SETUP, TEMPLATE, noise, paths
from threadpoolctl import threadpool_info, threadpool_limits

import toa_cli
from toa_cli.api.arguments import real_number
from toa_cli.estimators.base import Estimate, JaxMethod
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.runs.job import Job, pack, run_shard

STRICT = {
    jax.debug_nans: True,
    jax.debug_infs: True,
    jax.numpy_dtype_promotion: "strict",
    jax.numpy_rank_promotion: "raise",
    jax.default_matmul_precision: "BF16_BF16_F32",
    jax.transfer_guard_host_to_device: "disallow_explicit",
    jax.transfer_guard_device_to_host: "disallow_explicit",
    jax.enable_x64: False,
}


def window(samples):
    """A length that no other test uses has to be traced and compiled here."""
    return paths((0.7, 0, 0, 1), samples=samples) + 0.01 * noise(2, 32, samples)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("method", ["glrt", "jade-mdl"])
def test_a_strict_host_gets_its_answer_and_keeps_its_settings(method):
    samples = jnp.asarray(window(151))
    with ExitStack() as host:
        for setting, value in STRICT.items():
            host.enter_context(setting(value))
        delays = [toa_cli.refine(samples, TEMPLATE, method).delay for _ in ("first", "again")]
        assert {setting: setting.value for setting in STRICT} == STRICT
    assert delays == pytest.approx([0.7, 0.7], abs=0.01)


@pytest.mark.parametrize(("state", "samples"), [("tracing", 152), ("without jit", 153)])
def test_a_host_that_is_tracing_or_has_switched_jit_off(state, samples):
    def delay():
        return toa_cli.refine(window(samples), TEMPLATE, "fdnc").delay

    with jax.disable_jit(state == "without jit"):
        assert float(jax.jit(delay)()) == pytest.approx(0.7, abs=0.01)
    assert delay() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray, np.int16])
def test_arrays_without_axes_are_numbers(kind):
    assert repr(real_number(kind(3), "rate")) == "3.0"
    wanted = toa_cli.refine(window(151), TEMPLATE, "jade-mdl", partitions=5, max_order=7)
    found = toa_cli.refine(window(151), TEMPLATE, "jade-mdl", partitions=kind(5), max_order=kind(7))
    assert found == wanted


@pytest.mark.parametrize("value", ["3", None, True, np.array(True), 1j, np.ones(1), [1.0]])
def test_what_is_no_real_number_is_named(value):
    with pytest.raises(toa_cli.InputError, match="rate must be a real number"):
        real_number(value, "rate")


@dataclass(frozen=True)
class CountsThreads(JaxMethod):
    def estimate(self, constants, window, partitions):
        blank = jax.ShapeDtypeStruct((), np.float32)
        return Estimate(jax.pure_callback(lambda: np.float32(max(blas_threads())), blank), 0.0)


def test_an_estimate_runs_on_one_blas_thread_and_leaves_the_hosts():
    with threadpool_limits(2, "blas"):
        assert CountsThreads().bind(SETUP, 13)(window(150)[None]).delay == 1
        assert blas_threads() == {2}


def test_so_does_one_from_another_thread_than_set_the_hosts_limit():
    fine = CountsThreads().bind(SETUP, 13)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(fine, window(150)[None]).result().delay == 1
        assert blas_threads() == {2}


class CountingJob(Job):
    def cells(self):
        return [{}]

    def trial(self, index):
        return {"threads": np.array([max(blas_threads())])}


def test_whole_trials_run_on_one_blas_thread_in_any_worker():
    with threadpool_limits(2, "blas"):
        assert run_shard(pack(CountingJob()), 0, 1)["threads"] == 1
        assert blas_threads() == {2}


def test_scopes_may_overlap_and_fail():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with pytest.raises(ZeroDivisionError), second:
            assert blas_threads() == {1}
            first.__exit__()
            1 / 0  # noqa: B018
        assert blas_threads() == {2}


@pytest.mark.parametrize(("traced", "samples"), [(False, 154), (True, 155)])
def test_a_host_with_a_mesh_of_devices(traced, samples):
    def delay():
        return toa_cli.refine(window(samples), TEMPLATE, "fdnc").delay

    mesh = jax.make_mesh((1,), ("batch",), (jax.sharding.AxisType.Explicit,))
    with jax.set_mesh(mesh):
        assert float((jax.jit(delay) if traced else delay)()) == pytest.approx(0.7, abs=0.01)
        assert jax.sharding.get_abstract_mesh().axis_names == ("batch",)
