"""Compiler settings for CPU runs. They change speed only, and other devices get none of them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

# Up to this many coordinates, XLA makes one kernel of the loop without being asked.
_TINY = 32
# What XLA can emit inside one kernel. It fails on some others, such as LAPACK calls.
_PLAIN_OPERATIONS = frozenset(
    """abs add and argmin broadcast_in_dim concatenate convert_element_type div eq exp
    ge gt integer_pow iota is_finite jit le log lt max min mul ne neg not optimization_barrier or
    pow reduce_and reduce_max reduce_min reduce_sum rem reshape scan select_n shift_right_logical
    sign slice sqrt square squeeze stack sub transpose while xor""".split()  # noqa: SIM905
)


class Tuning(NamedTuple):
    skipped_passes: tuple[str, ...] = ()
    one_kernel: bool = False

    @classmethod
    def for_cpu(cls, dim: int, coordinates: int, cores_busy: bool) -> Self:
        """For a batch with this many coordinates in all."""
        # When our threads fill the cores, splitting each loop as well only adds waiting.
        skipped = ("cpu-parallel-task-assigner",) if cores_busy else ()
        if jax.__version_info__ >= (0, 11, 2):
            return cls(skipped)
        # Older JAX dispatches each loop slowly, and drops `stored` before it fuses. One kernel
        # cures the first and suits scalar actions; it cannot be combined with keeping `stored`.
        if dim == 1 or coordinates <= _TINY:
            return cls(skipped, one_kernel=cores_busy)
        return cls((*skipped, "cse_barrier_expander", "small-while-loop-hoisting"))

    @property
    def compiler_options(self) -> dict[str, str]:
        options = {}
        if self.skipped_passes:
            options["xla_disable_hlo_passes"] = ",".join(self.skipped_passes)
        if self.one_kernel:  # It cannot hold calls to the YNNPACK library.
            options["xla_cpu_experimental_ynn_fusion_type"] = ""
        return options

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)`, compiled as a single kernel if that is wanted and safe."""
        if not self.one_kernel:
            return function(*arguments)
        jitted = jax.jit(function)
        outputs = jitted(*arguments)
        operations = list(_operations(jitted.trace(*arguments).jaxpr.jaxpr))
        # An inner loop of fixed length, as under `newton_steps`, can make XLA abort the process.
        if not set(operations) <= _PLAIN_OPERATIONS or operations.count("scan") > 1:
            return outputs
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")


def _operations(program: Jaxpr) -> Iterator[str]:
    for equation in program.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _operations(inner)
