"""Play in the plane, with the Dikin ellipsoids that shape the barrier learners' exploration."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes

from jaxbandit._arrays import whole_number
from jaxbandit._simulate.result import Result
from jaxbandit._types import (
    Direction,
    Profile,
    Reals,
    Vector,
)
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Batch, Game
from jaxbandit.plot._style import COLOURS, axes
from jaxbandit.sets import ActionSet
from jaxbandit.sets._product import Product

_OUTLINE_POINTS = 721
_BISECTIONS = 40


def path(
    result: Result,
    game: Game | Batch,
    *,
    trial: int = 0,
    player: int | None = None,
    ellipsoids: int = 6,
    ax: Axes | None = None,
) -> Axes:
    """One trial's recorded actions over the action set. Simulate with `keep_actions=True`.

    Args:
        result, game: a simulation, and the game that it played.
        trial: which trial to draw.
        player: None for the joint path of two players with one coordinate each; or one player
            whose actions have two coordinates.
        ellipsoids: how many Dikin ellipsoids {y : ‖y − x‖_x ≤ 1} to draw along the path.
        ax: the axes to draw on.
    """
    trial = whole_number("trial", trial, 0, len(result.actions) - 1)
    sets = (game[trial] if isinstance(game, Batch) else game).sets
    if player is None:
        if sets.shape != (2, 1):
            raise ValueError(
                f"The joint path needs (players, dim) = (2, 1), but the game has {sets.shape}. "
                "Pass player=... to draw one player with two coordinates."
            )
        plane, labels = np.s_[..., :, 0], ("player 0's action", "player 1's action")
    else:
        player = whole_number("player", player, 0, sets.players - 1)
        own = sets[player]
        if (own.dim, own.freedom) != (2, 2):
            raise ValueError(f"Player {player}'s set must be a region of the plane, but is {own}.")
        plane, labels = np.s_[..., player, :2], ("coordinate 0", "coordinate 1")
    played, ax = result.played[trial].astype(float), axes(ax)
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    directions = np.zeros((len(circle), *sets.shape))
    directions[plane] = circle
    ax.fill(
        *_outline(sets, directions)[plane].T, facecolor="0.95", edgecolor="0.3", label="action set"
    )
    for count, index in enumerate(np.linspace(0, len(played) - 1, ellipsoids).astype(int)):
        rim = played[index][plane] + _dikin_offsets(sets, played[index], directions)[plane]
        label = None if count else "Dikin ellipsoids"
        ax.plot(*rim.T, color=COLOURS[4], linewidth=1, linestyle="--", label=label)
    ax.plot(*played[plane].T, ".-", color=COLOURS[0], linewidth=0.6, markersize=3, label="played")
    ax.plot(*played[0][plane], "s", color=COLOURS[2], label=f"round {result.rounds[0]}")
    if result.error_missing is None:
        ax.plot(
            *result.equilibrium[trial][plane],
            "*",
            color=COLOURS[1],
            markersize=13,
            label="equilibrium",
        )
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _outline(sets: Product, directions: np.ndarray) -> np.ndarray:
    """Where rays from the centre leave the set, by bisection."""
    rays, reach = directions * sets.width, np.zeros((len(directions), 1, 1))
    with jax.enable_x64(True):
        inside = jax.jit(jax.vmap(lambda profile: sets.contains(profile).all()))
        for step in 16 * 0.5 ** np.arange(_BISECTIONS):
            reach[np.asarray(inside(sets.centre + (reach + step) * rays))] += step
    return np.asarray(sets.centre + reach * rays)


def _dikin_offsets(sets: Product, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(_sample_all(sets, x, directions))


@Program
def _sample_all(sets: Product, x: Profile, directions: Reals) -> Reals:
    def offset(action_set: ActionSet, x: Profile, direction: Direction) -> Vector:
        curvature = action_set.curvature(action_set.confine(x, deep=True), jnp.zeros(()))
        return curvature.sample(direction[: action_set.freedom])[0]

    return jax.vmap(lambda direction: sets.map(offset, x, direction))(directions)
