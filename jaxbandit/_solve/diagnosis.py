"""What `diagnose` returns."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis:
    """Estimates from samples: the true β may be lower, and the other constants higher.

    Attributes:
        strongly_monotone: whether the game looks so, under `weights`; None if a large game's
            estimate is too near 0 to tell.
        monotone: whether no sample contradicts plain monotonicity.
        beta: the least monotonicity found; 0 or below if the game is not strongly monotone.
        weights: (players,), the λ under which `beta` was found.
        lipschitz: the largest norm found for the Jacobian of the players' gradients.
        reward_bound: the largest |reward| found.
        counterexample: if not strongly monotone, two profiles x and x' for which
            Σ λ_i ⟨x'_i − x_i, v_i(x') − v_i(x)⟩ is not below 0.
        samples: how many points were tried.
    """

    strongly_monotone: bool | None
    beta: float
    weights: np.ndarray
    lipschitz: float
    reward_bound: float
    counterexample: tuple[np.ndarray, np.ndarray] | None
    samples: int

    @property
    def monotone(self) -> bool:
        return self.beta >= 0

    def __repr__(self) -> str:
        def brief(values: np.ndarray) -> str:
            return np.array2string(values.squeeze(), precision=4, threshold=12).replace("\n", "")

        verdict = (
            {
                True: "looks strongly monotone",
                None: "looks monotone, but these samples cannot tell whether strongly so",
                False: "looks monotone but is not strongly monotone",
            }[self.strongly_monotone]
            if self.monotone
            else "is not monotone, and so is not strongly monotone"
        )
        uniform = (self.weights == 1).all()
        lines = [
            f"The game {verdict} with weights {'1' if uniform else brief(self.weights)}.",
            f"  beta ≈ {self.beta:.4g}, lipschitz ≈ {self.lipschitz:.4g}, "
            f"reward_bound ≈ {self.reward_bound:.4g}",
            f"  These are estimates from {self.samples} points: the true beta may be lower, "
            "the others higher.",
        ]
        if self.counterexample is not None:
            lines.append(
                "  {} fails between {} and {}.".format(
                    "Strong monotonicity" if self.monotone else "Monotonicity",
                    *map(brief, self.counterexample),
                )
            )
        return "\n".join(lines)
