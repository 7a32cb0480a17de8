"""Well-conditioned problems, whose equilibria lie either inside the sets or on their boundary."""

import numpy as np

import jaxbandit as jb

PLACES = ("interior", "boundary")


def cournot(place: str) -> jb.games.Cournot:
    """Five firms, which at the equilibrium make 43% to 83% of their capacity, or all of it."""
    demand = {"interior": 4, "boundary": 10}[place]
    return jb.games.Cournot(a=demand, b=1, costs=np.linspace(0, 0.4, 5))


def retailers(place: str, players: int) -> jb.games.Pricing:
    """Prices in [0, 1], with an equilibrium at 0.75 or at 1.

    Each demand rises with the rivals' mean price, so β and L do not change with their number.
    """
    slopes = np.full((players, players), 0.5 / (players - 1))
    np.fill_diagonal(slopes, -1)
    intercept = {"interior": 1.125, "boundary": 3}[place]
    return jb.games.Pricing(slopes, np.full(players, intercept), max_price=1)


def seasons(products: int) -> jb.games.OnlinePricing:
    """One retailer whose demand cycles through seven seasons. The same for every seed of play."""
    return jb.games.OnlinePricing.random(products, seed=0)
