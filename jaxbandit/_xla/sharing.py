"""Work out once what a round's `act` and `update` both need, such as a barrier's Hessian.

XLA would, but on a CPU it first lifts constants out of the loop, and then cannot see that two
copies of a set's width are the same.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxbandit._xla import fallback
from jaxbandit._xla.settings import is_debugging

_MOST_COMPARED = 2**16  # Entries of a constant.


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    def shared(*arguments: Any) -> Any:
        if fallback.is_tuned() and not is_debugging():
            traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
            with fallback.optional():
                from jax.core import eval_jaxpr

                program = _merged(traced.jaxpr, traced.consts)
                leaves = eval_jaxpr(program, traced.consts, *jax.tree.leaves(arguments))
                return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
        return function(*arguments)

    return shared


def _merged(program: Any, constants: list[Any]) -> Any:
    first: dict[Hashable, Any] = {}
    same: dict[int, Any] = {}

    def read(atoms: list[Any]) -> list[Any]:
        return [same.get(id(atom), atom) for atom in atoms]

    for variable, value in zip(program.constvars, constants, strict=True):
        if isinstance(value, np.ndarray) and value.size <= _MOST_COMPARED:
            same[id(variable)] = first.setdefault((variable.aval, value.tobytes()), variable)
    equations = []
    for equation in program.eqns:
        equation = equation.replace(invars=read(equation.invars))
        key = equation.primitive, *equation.params.items(), *map(_identity, equation.invars)
        earlier = equation if equation.effects else first.setdefault(key, equation)
        if earlier is equation:
            equations.append(equation)
        else:
            same.update(zip(map(id, equation.outvars), earlier.outvars, strict=True))
    return program.replace(eqns=equations, outvars=read(program.outvars))


def _identity(atom: Any) -> Hashable:
    """A literal's bytes, which tell 0 from −0, or else the variable itself."""
    return (atom.aval, np.asarray(atom.val).tobytes()) if hasattr(atom, "val") else id(atom)
