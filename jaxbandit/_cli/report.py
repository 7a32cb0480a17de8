"""The summary of a run, as the values that `--json` prints and as text."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxbandit._simulate.job import Job
from jaxbandit._simulate.result import Result
from jaxbandit._storage.archive import versions
from jaxbandit._sweep.table import measures
from jaxbandit.games import Logistic

_FORMAT_VERSION = 1
_COLUMN = 13


def heading(name: str, job: Job, notes: list[str]) -> dict[str, Any]:
    players, dim = job.game.shape
    return {
        "format_version": _FORMAT_VERSION,
        "versions": versions(),
        "game": name,
        "players": players,
        "dim": dim,
        **{key: job.config[key] for key in ("rounds", "trials", "seed", "noise", "dtype")},
        "online": job.instances[0].game.online,
        "notes": notes,
        "learners": [],
        "interrupted": False,
        "objective": None,
        "plot": None,
    }


def _entry(name: str, status: str, message: str | None, **known: Any) -> dict[str, Any]:
    blank = dict.fromkeys(("rounds", "start_error", "error", "error_std", "file", "setback"))
    return {"name": name, "status": status, "message": message, **blank, "metrics": {}, **known}


def failed(name: str, error: Exception) -> dict[str, Any]:
    return _entry(name, "failed", str(error))


def finished(name: str, result: Result, setback: str | None) -> dict[str, Any]:
    by_trial = measures(result)
    means = {key: _finite(values.mean()) for key, values in by_trial.items()}
    return _entry(
        name,
        "interrupted" if result.interrupted else "done",
        result.error_missing,
        setback=setback,
        rounds=int(result.rounds[-1]),
        start_error=means.get("start_error"),
        error=means.get("error"),
        error_std=_finite(by_trial["error"].std()) if "error" in by_trial else None,
        metrics={key: means[key] for key in result.metrics},
    )


def equilibrium(job: Job, results: Mapping[str, Result]) -> dict[str, Any]:
    """For logistic regression, the least value of its objective."""
    solved = [result for result in results.values() if result.error_missing is None]
    if not solved or not isinstance(job.game, Logistic):
        return {}
    return {"objective": -float(job.game.rewards(np.array(solved[0].equilibrium[0]))[0])}


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _row(label: str, cells: list[str], learners: Collection[str]) -> str:
    width = max(map(len, ["learner", *learners]))
    return label.ljust(width) + "".join(cell.rjust(_COLUMN) for cell in cells)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def heading_text(summary: Mapping[str, Any], learners: Collection[str]) -> str:
    title = (
        f"{summary['game']}: {_count(summary['players'], 'player')} of dimension {summary['dim']}, "
        f"{_count(summary['trials'], 'trial')} of {_count(summary['rounds'], 'round')}, "
        f"seed {summary['seed']}"
    )
    columns = ["final regret"] if summary["online"] else ["start error", "final error", "its std"]
    return "\n".join([title, *summary["notes"], "", _row("learner", columns, learners)])


def learner_text(
    entry: Mapping[str, Any], summary: Mapping[str, Any], learners: Collection[str]
) -> str:
    def figure(value: float | None) -> str:
        return "-" if value is None else f"{value:.4g}"

    metrics = dict(entry["metrics"])
    values = [entry[key] for key in ("start_error", "error", "error_std")]
    if summary["online"]:
        values = [metrics.pop("regret", None)]
    remarks = [f"{name} {figure(value)}" for name, value in metrics.items()]
    if entry["status"] == "interrupted":
        remarks.append(f"interrupted after {_count(entry['rounds'], 'round')}")
    if entry["status"] == "failed":
        remarks.append("failed")
    return "  ".join([_row(entry["name"], list(map(figure, values)), learners), *remarks])


def closing_text(summary: Mapping[str, Any]) -> str:
    entries, lines = summary["learners"], []
    reasons = [entry["message"] for entry in entries if entry["status"] != "failed"]
    if any(reasons) and not summary["online"]:
        lines.append(f"The error is missing. {reasons[0]}")
    lines += [
        f"{one['name']} ended farther away than it began: {one['setback']}"
        for one in entries
        if one["setback"]
    ]
    if summary["objective"] is not None:
        lines.append(f"Objective at the equilibrium: {summary['objective']:.9f}")
    if summary["plot"]:
        lines.append(f"Plot: {summary['plot']}")
    lines += [f"Saved: {entry['file']}" for entry in entries if entry["file"]]
    return "\n".join(["", *lines])
