"""Keep batched `jnp.linalg` calls from deadlocking on CPU.

Older JAX spreads a batch over XLA's threads, and waits for it on one of those same threads. As many
calls at once as there are threads then wait for ever. A single matrix never waits, so we loop.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit._xla import fallback

_FIRST_SAFE = (0, 12, 1)
_OPERATIONS = """cholesky eig eigh hessenberg householder_product lu ormqr qr schur svd
    triangular_solve tridiagonal""".split()  # noqa: SIM905


def lowered(traced: Any) -> Any:
    """`traced.lower()`, with one LAPACK call for each matrix where that is needed."""
    parameters = None
    if jax.__version_info__ < _FIRST_SAFE and fallback.is_tuned():
        with fallback.optional():
            parameters = _parameters()
    return traced.lower() if parameters is None else traced.lower(_private_parameters=parameters)


@functools.cache
def _parameters() -> Any:
    from jax.interpreters import mlir

    primitives = [getattr(jax.lax.linalg, f"{name}_p") for name in _OPERATIONS]
    rules: Any = tuple((each, functools.partial(_one_at_a_time, each)) for each in primitives)
    return mlir.LoweringParameters(override_lowering_rules=rules)


def _one_at_a_time(primitive: Any, context: Any, *operands: Any, **settings: Any) -> Any:
    from jax.interpreters import mlir

    module = context.module_context

    def looped(*matrices: Any) -> Any:
        batch = matrices[0].shape[:-2]
        if not batch or tuple(module.platforms) != ("cpu",):
            return primitive.bind(*matrices, **settings)
        flat = [jnp.reshape(each, (-1, *each.shape[len(batch) :])) for each in matrices]
        results = jax.lax.map(lambda single: primitive.bind(*single, **settings), flat)
        return jax.tree.map(lambda each: each.reshape(batch + each.shape[1:]), results)

    usual = dataclasses.replace(module.lowering_parameters, override_lowering_rules=None)
    inner = context.replace(module_context=module.replace(lowering_parameters=usual))
    return mlir.lower_fun(looped, primitive.multiple_results)(inner, *operands)
