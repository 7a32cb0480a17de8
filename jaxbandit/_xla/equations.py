"""The operations of a traced program, at every depth."""

from collections.abc import Iterator
from typing import Any


def equations(
    program: Any, closed: frozenset[str] = frozenset(), on_cpu: bool = False
) -> Iterator[Any]:
    """Without the insides of the functions named in `closed`, nor `on_cpu` of GPU branches."""
    from jax.extend.core import jaxprs_in_params

    for equation in program.eqns:
        yield equation
        inner = list(jaxprs_in_params(equation.params))
        if on_cpu and (platforms := equation.params.get("branches_platforms")):
            branches = zip(inner, platforms, strict=True)
            inner = [next(branch for branch, names in branches if not names or "cpu" in names)]
        for each in () if equation.params.get("name") in closed else inner:
            yield from equations(each, closed, on_cpu)
