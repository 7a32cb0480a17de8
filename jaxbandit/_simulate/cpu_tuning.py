"""Compiler settings for CPU runs. They change speed only, and other devices get none of them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

# Up to this many coordinates, dispatching loops costs more than running them.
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

    def call(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
        """`function(*arguments)`, as a single kernel if that is wanted and safe, and a token.

        XLA aborts the process if it optimises away all uses of such a kernel's argument. The token
        depends on every argument, and the caller must return it from its own `jit`.
        """
        if not self.one_kernel:
            return function(*arguments), None

        @jax.jit
        def with_token(*arguments: Any) -> tuple[Any, Any]:
            leaves = [leaf for leaf in jax.tree.leaves(arguments) if _is_numeric(leaf)]
            return function(*arguments), sum(leaf.ravel()[0].astype(float) for leaf in leaves)

        outputs: Any = with_token(*arguments)
        if not set(_operations(with_token.trace(*arguments).jaxpr.jaxpr)) <= _PLAIN_OPERATIONS:
            return outputs
        marked: Any = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
        return marked


def _operations(program: Jaxpr) -> Iterator[str]:
    for equation in program.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _operations(inner)


def _is_numeric(leaf: Any) -> bool:
    return leaf.size > 0 and not jax.numpy.issubdtype(leaf.dtype, jax.dtypes.prng_key)
