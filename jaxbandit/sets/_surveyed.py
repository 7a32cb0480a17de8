"""Sets whose centre and size have no closed form."""

import dataclasses
from typing import NamedTuple

from jaxbandit._types import Scalar, Vector
from jaxbandit.sets._base import ActionSet


class Geometry(NamedTuple):
    centre: Vector  # (dim,)
    width: Vector  # (dim,)
    ball_centre: Vector  # (dim,)
    ball_radius: Scalar  # ()


class Surveyed(ActionSet):
    """A set that is measured once, on the host, when it is built."""

    _centre: Vector = dataclasses.field(init=False, repr=False)
    _width: Vector = dataclasses.field(init=False, repr=False)
    _ball_centre: Vector = dataclasses.field(init=False, repr=False)
    _ball_radius: Scalar = dataclasses.field(init=False, repr=False)

    _ranks = {"_centre": 1, "_width": 1, "_ball_centre": 1, "_ball_radius": 0}
    _most_written_out = 1  # Each step holds a factorisation, which is slow to compile.

    def _keep(self, found: Geometry) -> None:
        self._set(**{f"_{name}": value for name, value in found._asdict().items()})

    @property
    def dim(self) -> int:
        return self._centre.shape[-1]

    @property
    def centre(self) -> Vector:
        return self._centre

    @property
    def width(self) -> Vector:
        return self._width

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self._ball_centre, self._ball_radius
