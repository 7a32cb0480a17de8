"""How an equilibrium moves with the game's numbers, by the implicit function theorem.

It is a fixed point of x ↦ project(x + step · v(x)). A coordinate at an active bound therefore
moves only with that bound.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit._solve.extragradient import natural_steps
from jaxbandit._types import Profile, Vector
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Game
from jaxbandit.sets import ActionSet

_MOST_DENSE = 1000  # Coordinates up to which the Jacobian is formed.


@Program
def sensitivity(game: Game, tangent: Game, x: Profile) -> Profile:
    """The equilibrium's change for a change of the game. NaN where that is not determined."""
    steps = natural_steps(jax.grad(lambda own: game.deviation_rewards(own, x).sum()), game.sets, x)
    inward = game.sets.confine(x) - x

    def stepped(game: Game, x: Profile) -> Profile:
        return game.sets.map(_project, x + steps * game.gradients(x + inward))

    push = jax.jvp(lambda game: stepped(game, x), (game,), (tangent,))[1]
    _, pull = jax.linearize(lambda x: x - stepped(game, x), x)
    return jax.lax.custom_linear_solve(pull, push, _solve, _solve)


@jax.custom_jvp
def _project(action_set: ActionSet, x: Vector) -> Vector:
    return action_set.project(x)


@_project.defjvp
def _project_linearly(inputs: Any, tangents: Any) -> tuple[Vector, Vector]:
    """Some projections loop, which reverse mode cannot follow, so form their small Jacobians."""
    jacobians = jax.jacfwd(lambda pair: pair[0].project(pair[1]))(inputs)
    pairs = zip(jax.tree.leaves(jacobians), jax.tree.leaves(tangents), strict=True)
    change = sum(jnp.tensordot(jacobian, tangent, jnp.ndim(tangent)) for jacobian, tangent in pairs)
    return _project(*inputs), jnp.asarray(change)


def _solve(times: Callable[[Profile], Profile], target: Profile) -> Profile:
    if target.size <= _MOST_DENSE:
        matrix = jax.jacfwd(times)(jnp.zeros_like(target)).reshape(target.size, -1)
        solution = jnp.linalg.solve(matrix, target.ravel()).reshape(target.shape)
    else:
        solution = jax.scipy.sparse.linalg.gmres(times, target, tol=1e-11, restart=40, maxiter=50)[
            0
        ]
    solved = jnp.linalg.norm(times(solution) - target) <= 1e-7 * jnp.linalg.norm(target)
    return jnp.where(solved, solution, jnp.nan)
