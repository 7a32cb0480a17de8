"""Several learners on one game."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit._arrays import positive_number
from jaxbandit._simulate.result import Result
from jaxbandit._statistics import Estimate, fit_slope, mean_of
from jaxbandit._study import formats
from jaxbandit._study.jobs import at_equal_queries, checked_options, chosen_metric, in_turn
from jaxbandit.games import Batch, Game
from jaxbandit.learners import Learner

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_UNKNOWN = Estimate(np.nan, np.nan, np.nan)
_FOR_PLAY = ("devices", "shard", "keep_state")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `compare` returns.

    Attributes:
        table: by learner, the final mean `error` and its `slope` against the queries on log-log
            axes, each with a 95% interval from `_low` to `_high`. Another metric lends its name.
        results: each learner's `Result`, unless it failed.
        metric: the name of what is compared.
    """

    table: "pd.DataFrame"
    results: dict[str, Result]
    metric: str

    def plot(self, **options: Any) -> "Axes":
        """The curves, drawn by `plot.convergence` with these options."""
        from jaxbandit import plot

        options.setdefault("metric", self.metric)
        return plot.convergence(self.results, **options)

    def to_markdown(self) -> str:
        return formats.markdown(self.table, self.metric)

    def to_latex(self) -> str:
        """A `tabular` with the rules of the booktabs package."""
        return formats.latex(self.table, self.metric)

    def __repr__(self) -> str:
        return self.to_markdown()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()


def compare(
    game: Game | Batch,
    learners: Mapping[str, Learner | Sequence[Learner]],
    rounds: int = 20_000,
    trials: int | None = None,
    seed: Any = 0,
    *,
    metric: str | None = None,
    since: float | None = None,
    **options: Any,
) -> Study:
    """Let each learner play the same game, on the same random numbers and at equal queries.

    A learner that fails gets a warning and a row of NaN. Ctrl-C returns what is done.

    Args:
        game, trials, seed, options: as for `simulate`.
        learners: by the name that they get in the table.
        rounds: the queries of each player. A learner that makes two a round plays half the rounds.
        metric: what to compare. None is the error, or without an equilibrium the first metric.
        since: the query from which slopes are fitted; None for a tenth of `rounds`.

    >>> from jaxbandit import games, learners
    >>> list(compare(games.Cournot.random(3), {"fkm": learners.FKM()}, rounds=100).table)
    ['error', 'error_low', 'error_high', 'slope', 'slope_low', 'slope_high']
    """
    import pandas as pd  # Slow to import, and most runs do not need it.

    if not isinstance(learners, Mapping) or not learners:
        raise TypeError(f'learners must be a dict such as {{"fkm": FKM()}}, not {learners!r:.60}.')
    settings = {name: options.pop(name) for name in _FOR_PLAY if name in options}
    common = checked_options(
        "compare", {"rounds": rounds, "trials": trials, "seed": seed} | options
    )
    jobs = {name: at_equal_queries(game, learner, common) for name, learner in learners.items()}
    first = common.rounds / 10 if since is None else float(positive_number("since", since))
    metric, results = chosen_metric(next(iter(jobs.values())), metric), {}
    try:
        for name, outcome in in_turn(jobs, **settings):
            if isinstance(outcome, Result):
                results[name] = outcome
            else:
                warnings.warn(f"{name} failed. {outcome}", RuntimeWarning, stacklevel=2)
    except KeyboardInterrupt:
        if not results:
            raise
        warnings.warn("Interrupted; the table has empty rows.", RuntimeWarning, stacklevel=2)
    table = pd.DataFrame(
        [_row(results.get(name), metric, first) for name in jobs],
        index=pd.Index(list(jobs), name="learner"),
        columns=[name + end for name in (metric, "slope") for end in ("", "_low", "_high")],
    )
    return Study(table, results, metric)


def _row(result: Result | None, metric: str, since: float) -> list[float]:
    if result is None or result.interrupted:  # Fewer queries would not be a fair comparison.
        return [*_UNKNOWN, *_UNKNOWN]
    curve = result.curve(metric)
    if not np.isfinite(curve[:, -1]).all():
        return [*_UNKNOWN, *_UNKNOWN]
    try:
        slope = fit_slope(result.queries, curve, since=since)
    except ValueError:  # Too few records, or a mean that has reached 0.
        slope = _UNKNOWN
    return [*mean_of(curve[:, -1]), *slope]
