"""Count what a compiled program launches, from its text."""

import re
from typing import NamedTuple

# Operations that only rename memory.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \([^\n]*\{\n(.*?)^\}", re.M | re.S)


class Cost(NamedTuple):
    kernels: float  # Copies count as kernels. A loop of unknown length counts for one pass.
    waits: float  # For the host: one for each branch, and two for each loop of unknown length.


class Listing:
    def __init__(self, text: str) -> None:
        self._lines = {found[2]: found[3].splitlines() for found in _COMPUTATION.finditer(text)}

    def round(self, block: int) -> Cost:
        """The mean over a block, which is one pass of the dearest loop of unknown length."""
        lines = [line for lines in self._lines.values() for line in lines]
        loops = [line for line in lines if " while(" in line and not _passes(line)]
        dearest = max(self._cost(_called(line, "body")) for line in loops)
        return Cost(*(count / block for count in dearest))

    def _cost(self, name: str) -> Cost:
        kernels = waits = 0
        for line in self._lines[name]:
            found = re.search(r" ([a-z][a-z-]*)\(", line.partition(" = ")[2])
            kind = found[1] if found else "constant"
            if kind == "while":
                body, passes = self._cost(_called(line, "body")), _passes(line)
                test = (
                    Cost(0, 0)
                    if passes
                    else Cost(self._cost(_called(line, "condition")).kernels, 1)
                )
                kernels += body.kernels * (passes or 1) + 2 * test.kernels
                waits += body.waits * (passes or 1) + 2 * test.waits
            elif kind == "conditional":
                names = re.findall(
                    r"[\w.-]+", line.partition("branch_computations={")[2].partition("}")[0]
                )
                branch = max(map(self._cost, names))
                kernels, waits = kernels + branch.kernels, waits + branch.waits + 1
            elif kind == "call":
                inner = self._cost(_called(line, "to_apply"))
                kernels, waits = kernels + inner.kernels, waits + inner.waits
            elif kind not in _FREE and not kind.endswith("-done"):
                kernels += 1
        return Cost(kernels, waits)


def _passes(line: str) -> int | None:
    known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
    return int(known[1]) if known else None


def _called(line: str, role: str) -> str:
    return re.findall(rf"\b{role}=%?([\w.-]+)", line)[0]
