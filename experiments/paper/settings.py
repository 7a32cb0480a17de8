"""The 40 rows of the paper's tables, with the figures that it publishes."""

import csv
import dataclasses
from pathlib import Path

import jaxbandit as jb


@dataclasses.dataclass(frozen=True)
class Row:
    game: str  # "cournot", "kelly" or "zero-sum"
    setting: str  # such as "N=10 a=10 b=0.05"
    rounds: int
    fkm_mean: float
    fkm_std: float
    barrier_mean: float
    barrier_std: float

    @property
    def parameters(self) -> dict[str, float]:
        """The setting's numbers, by the paper's symbols."""
        pairs = (part.split("=") for part in self.setting.split())
        return {name: float(value) for name, value in pairs}

    def batch(self, trials: int = 10, seed: int = 0) -> jb.games.Batch:
        """One random instance for each trial, drawn as the paper describes."""
        kind = {"cournot": jb.games.Cournot, "kelly": jb.games.Kelly, "zero-sum": jb.games.ZeroSum}
        arguments = {
            _ARGUMENTS.get(symbol, symbol): int(value) if symbol in "NSn" else value
            for symbol, value in self.parameters.items()
        }
        return kind[self.game].random(**arguments, trials=trials, seed=seed)


_ARGUMENTS = {"N": "players", "S": "resources", "d_max": "max_entry", "n": "dim", "B": "budget"}


def _read() -> list[Row]:
    lines = Path(__file__).with_name("published.csv").read_text(encoding="utf-8").splitlines()
    _header, *records = csv.reader(line for line in lines if not line.startswith("#"))
    return [
        Row(game, setting, int(rounds), *map(float, figures))
        for game, setting, rounds, *figures in records
    ]


ROWS = _read()
