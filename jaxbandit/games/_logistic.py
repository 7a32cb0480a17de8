"""Logistic regression as a game, with one player for each feature."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import is_traced, namespace, positive_number, real_array
from jaxbandit._pytree import static
from jaxbandit._types import Profile, Reals, Scalar
from jaxbandit.games._base import CommonInterest
from jaxbandit.games._sparse import Rows, in_blocks
from jaxbandit.sets import Box
from jaxbandit.sets._product import Product

_FACTORS_PER_LOG = 16  # Each is at most 2, so the product cannot overflow.


@jax.custom_jvp
def _total_loss(margins: Reals) -> Scalar:
    """Σ log(1 + exp(−margin)). Logarithms are slow, so each one takes a product of factors."""
    factors = jnp.pad(
        1 + jnp.exp(-abs(margins)), (0, -len(margins) % _FACTORS_PER_LOG), constant_values=1
    )
    products = factors.reshape(_FACTORS_PER_LOG, -1).prod(axis=0)
    return jnp.log(products).sum() + jnp.maximum(-margins, 0).sum()


_total_loss.defjvps(lambda tangent, _, margins: -jnp.sum(jax.nn.sigmoid(-margins) * tangent))


class Logistic(CommonInterest):
    """Each player sets one coefficient in [−radius, radius], and all receive −f(x).

    f(x) = mean_j log(1 + exp(−label_j ⟨sample_j, x⟩)) + μ‖x‖², so β = 2μ and λ_i = 1.

    Args:
        samples: (rows, features), dense or SciPy sparse. Sparse data stays sparse.
        labels: (rows,), each −1 or +1, as `jaxbandit.datasets.load` returns them.
        mu: μ > 0.
        radius: the bound on each coefficient; None means 1 / features.

    Raises:
        ValueError: if samples and labels disagree or are not finite, or a label is not ±1.

    Example:
        >>> Logistic([[1.0, 0.0], [0.0, 2.0]], [1, -1]).shape
        (2, 1)
    """

    rows: int = static()
    features: int = static()
    mu: Scalar
    radius: Scalar
    _blocks: tuple[Rows, ...] = dataclasses.field(repr=False)
    _row_sizes: Reals = dataclasses.field(repr=False)  # (rows,), each ‖sample‖₁

    identified_by = "data"

    def __init__(self, samples: Any, labels: Any, mu: Any = 0.001, radius: Any = None) -> None:
        if is_traced(labels):
            raise ValueError("labels are ±1, so cannot be traced by jax.grad, jit or vmap.")
        sparse = hasattr(samples, "tocsr")
        if sparse:
            samples = samples.tocsr().astype(np.float64)
            real_array("samples", np.append(samples.data, 0), [1])
        else:
            samples = real_array("samples", samples, [2], "(rows, features)")
        rows, features = samples.shape
        labels = real_array("labels", labels, [1, 2], "(rows,)").reshape(-1)
        if len(labels) != rows:
            raise ValueError(f"There are {rows} samples but {len(labels)} labels; give one each.")
        if (odd := np.setdiff1d(labels, [-1, 1])).size:
            raise ValueError(
                f"labels must be −1 or +1, but hold {odd[0]:g}. For 0/1, pass 2 * labels - 1."
            )
        if sparse:
            blocks, _ = in_blocks(samples.multiply(labels[:, None]).tocsr())
        else:
            blocks = (Rows(samples * labels[:, None], None),)
        self._set(
            rows=rows,
            features=features,
            mu=positive_number("mu", mu),
            radius=positive_number("radius", 1 / features if radius is None else radius),
            _blocks=blocks,
            _row_sizes=abs(samples) @ np.ones(features),
        )

    @property
    def blocks(self) -> tuple[Rows, ...]:
        """The samples times their labels, in blocks of like rows."""
        return self._blocks

    @property
    def sets(self) -> Product:
        return Product.of(Box(-self.radius, self.radius), self.features)

    @property
    def beta(self) -> Scalar:
        return 2 * self.mu

    @property
    def reward_bound(self) -> Scalar:
        worst_loss = namespace(self).logaddexp(0, self.radius * self._row_sizes).mean()
        return worst_loss + self.mu * self.features * self.radius**2

    def facts_at(self, equilibrium: Profile) -> dict[str, float]:
        return {"objective": -float(self.rewards(equilibrium)[0])}

    def _shared_reward(self, actions: Profile) -> Scalar:
        x = actions[:, 0]
        loss = sum(_total_loss(block.times(x)) for block in self._blocks)
        return -loss / self.rows - self.mu * (x * x).sum()
