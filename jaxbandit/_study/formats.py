"""A comparison's table as text for a paper, with each interval beside its value."""

import math
import re
from collections.abc import Callable
from typing import Any

_LATEX_NAMES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX_NAMES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def _rows(
    table: Any, metric: str, number: Callable[[str], str], text: Callable[[str], str]
) -> list[list[str]]:
    def cell(row: Any, name: str, style: str) -> str:
        value, low, high = (row[name + end] for end in ("", "_low", "_high"))
        if math.isnan(value):
            return "-"
        shown = [number(format(x, style).rstrip(".")) for x in (value, low, high)]
        return shown[0] if math.isnan(low) else "{} [{}, {}]".format(*shown)

    heading = ["learner", f"{metric} [95% interval]", "slope [95% interval]"]
    body = [
        [text(str(name)), cell(row, metric, "#.3g"), cell(row, "slope", ".2f")]
        for name, row in table.iterrows()
    ]
    return [list(map(text, heading)), *body]


def markdown(table: Any, metric: str) -> str:
    rows = _rows(table, metric, str, lambda name: name.replace("|", r"\|"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def latex(table: Any, metric: str) -> str:
    def number(text: str) -> str:
        mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"

    def escaped(name: str) -> str:
        return re.sub(r"[&%$#_{}\\~^<>|]", lambda x: _LATEX_NAMES.get(x[0], "\\" + x[0]), name)

    heading, *body = (" & ".join(row) + r" \\" for row in _rows(table, metric, number, escaped))
    lines = r"\begin{tabular}{lrr}", r"\toprule", heading, r"\midrule", *body, r"\bottomrule"
    return "\n".join([*lines, r"\end{tabular}"])
