"""`Orthogonal`'s step: optimistic projected ascent, whose step and momentum tune themselves.

No player sees the whole game, so each coordinate reads its own slopes. Slopes that keep their sign
ask for longer steps and more momentum. Slopes that zigzag ask for shorter steps. Slopes that swing
smoothly mean rotation, which momentum would feed. A slope that leaps means that x has met a
steeper region, and cuts both at once.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._types import Count, Flags, Vector
from jaxbandit._xla.arithmetic import at_least, at_most, computed_once, moderate_log
from jaxbandit._xla.conditional import apply_if
from jaxbandit.sets import ActionSet
from jaxbandit.sets._base import units

# One set of values for every game, found by measurement; docs/orthogonal.md gives the formulas.
_FIRST_MOVE, _LONG_MOVE = 0.06, 0.17  # In widths: a safe first step, and one that needs no speed.
_OPTIMISM = 0.55  # Enough to damp rotation, while leaving room for long steps.
_MOST_SKEW = 5.0  # Of log steps that a face couples, or the projection would undo the longest.
_POWER_MEMORY, _LARGE_CHANGE = 0.74, 0.08  # A change is judged against about four slopes.
# Cuts outweigh growth, since too long a step diverges and too short a one only waits.
_GROWTH, _CALM_GROWTH, _REVERSAL_CUT, _ZIGZAG_CUT = 0.12, 0.25, 0.32, 0.7
# Steps adapt less and less, or the players would keep unsettling each other's.
_SETTLING, _SETTLING_BY_CHANGE, _LEAST_GAIN = 0.065, 0.25, 0.1
_BUILD_UP, _SWING_CUT, _BRAKE = 0.085, 0.33, 0.95  # Likewise for momentum.
_LEAST_INERTIA = -0.26  # A momentum of −0.3, for rotation.
# A slope twice its recent size is a leap, and one leap cuts the step at most fivefold.
_USUAL_POWER, _OLDER_SHARE, _MOST_SHOCK, _SHOCK_CUT, _SHOCK_BRAKE = 3.7, 0.035, 2.3, 0.72, 0.42
_UNSETTLED, _MISJUDGED = 0.99, 100.0  # Only a step that has hardly adapted may start again.
_AVERAGED_BLOCKS = 100  # Several turns of a slow rotation.


class Limits(NamedTuple):
    most_inertia: float
    leak: float  # The inertia's build-up slows as it nears `_BUILD_UP` / leak.
    first_averaged: int  # A block so late that averaging slows no game that converges.
    last_shock_cut: int | None  # The block from which a leap no longer cuts the step.
    harmless_move: float  # In √ε |x|. A step whose moves are shorter is not cut.


WITH_CODES = Limits(2.9, 0.025, 800, None, 0.0)  # A momentum of up to 0.945.
# A total of N players can make the condition number N, which takes more momentum and more blocks.
# It also makes all slopes leap and zigzag at once, and cuts for that would stall the
# players nearest rest.
WITH_TOTAL = Limits(4.0, 0.018, 8000, 200, 0.1)


class Stepper(NamedTuple):
    """Each is (dim,). All are 0 before the first step."""

    log_step: Vector
    gain: Vector  # How fast the step still adapts.
    inertia: Vector  # The momentum is 1 − exp(−inertia).
    move: Vector  # The last one.
    gradient: Vector  # The last one.
    slope: Vector  # The part of the last optimistic gradient that the set left room for.
    change: Vector  # That slope, less the one before.
    power: Vector  # The running mean of slope².
    mean: Vector  # Of the recent iterates.


class Signs(NamedTuple):
    """What the last three slopes show. All but the last lie between 0 and 1."""

    steady: Vector
    reversal: Vector
    swing: Vector
    zigzag: Vector
    unrest: Vector  # How large the slope's change is, beside its recent size.
    shock: Vector  # The logarithm of how far the slope has leapt beyond its recent size, or 0.


def step(
    action_set: ActionSet,
    x: Vector,
    last: Stepper,
    gradient: Vector,
    blur: Vector,
    block: Count,
    limits: Limits,
) -> tuple[Vector, Stepper]:
    """The next iterate. Slopes smaller than `blur` may be errors, so they adapt nothing."""
    floor = blur**2 + float(jnp.finfo(x.dtype).tiny) ** 0.8
    coupled = not action_set.is_separable
    first = (last.gain == 0) | _misjudged(last, gradient, floor, coupled)
    log_step = apply_if(first.any(), _begun, last.log_step, first, action_set, gradient**2 + floor)
    # A projection keeps equilibria in place only with one step for coordinates that a face couples.
    # So a trial with that step finds the slope that is left, and then each coordinate uses its own.
    common = log_step.mean() if coupled else log_step
    log_step = common + at_most(at_least(log_step - common, -_MOST_SKEW), _MOST_SKEW)
    ahead = gradient + jnp.where(first, 0, _OPTIMISM * (gradient - last.gradient))
    trial = jnp.exp(common)
    slope = (action_set.project(x + trial * ahead) - x) / trial

    state, signs = _observed(last._replace(log_step=log_step), slope, floor, first, coupled)
    stride = last.move / (_LONG_MOVE * units(action_set))  # Long moves need no more speed.
    signs = signs._replace(steady=signs.steady / (1 + stride**2))
    state = _adapted(state, signs, first, block, limits)
    if limits.harmless_move:
        harmless = limits.harmless_move**2 * float(jnp.finfo(x.dtype).eps) * x**2
        length = jnp.exp(log_step) if coupled else trial
        spared = (length**2 * state.power < harmless) & (state.log_step < log_step)
        state = state._replace(log_step=jnp.where(spared, log_step, state.log_step))
    uphill = (slope * last.move >= 0) | (slope**2 < floor)
    momentum = (1 - jnp.exp(-state.inertia)) * jnp.where(uphill, 1, _BRAKE)
    pressure = trial * (ahead - slope)  # It keeps x on the faces that the trial met.
    moved = action_set.project(
        x + jnp.exp(state.log_step) * slope + momentum * last.move + pressure
    )
    return _averaged(moved, state._replace(move=moved - x, gradient=gradient), block, limits)


def _misjudged(last: Stepper, gradient: Vector, floor: Vector, coupled: bool) -> Vector:
    """Whether the step rests on a gradient near 0, as after a start at the equilibrium."""
    now, bar = gradient**2, (_MISJUDGED * last.gradient) ** 2 + floor / 4
    return (last.gain > _UNSETTLED) & (now.sum() > bar.sum() if coupled else now > bar)


def _begun(log_step: Vector, first: Flags, action_set: ActionSet, squares: Vector) -> Vector:
    """The first move crosses a fixed share of the set."""
    width = units(action_set)
    if not action_set.is_separable:
        width, squares = action_set.width.max(), squares.sum()
    return jnp.where(first, jnp.log(_FIRST_MOVE * width) - jnp.log(squares) / 2, log_step)


def _observed(
    last: Stepper, slope: Vector, floor: Vector, first: Vector, coupled: bool
) -> tuple[Stepper, Signs]:
    def agreement(new: Vector, old: Vector) -> tuple[Vector, Vector]:
        cosine = 2 * new * old / (new**2 + old**2 + floor)
        return at_least(cosine, 0), at_least(-cosine, 0)

    change = jnp.where(first, 0, slope - last.slope)
    power = slope**2 + jnp.where(first, 0, _POWER_MEMORY * (last.power - slope**2))
    unrest = change**2 / (change**2 + _LARGE_CHANGE * power + floor)
    recent = last.slope**2 + last.change**2 + _OLDER_SHARE * last.power
    usual = _USUAL_POWER * (recent.sum() if coupled else recent) + floor
    leap = at_most(at_least(slope**2 / usual, 1), math.exp(2 * _MOST_SHOCK))
    shock = jnp.where(first, 0, moderate_log(leap) / 2)
    signs = Signs(*agreement(slope, last.slope), *agreement(change, last.change), unrest, shock)
    return last._replace(slope=slope, change=change, power=power), signs


def _adapted(last: Stepper, signs: Signs, first: Vector, block: Count, limits: Limits) -> Stepper:
    steady, reversal, swing, zigzag, unrest, shock = signs
    gain = jnp.where(first, 1, last.gain)
    growth = steady * (_GROWTH + _CALM_GROWTH * (1 - unrest))
    cut = _REVERSAL_CUT * reversal + _ZIGZAG_CUT * zigzag * unrest
    last_cut = limits.last_shock_cut
    cutting = shock if last_cut is None else jnp.where(block < last_cut, shock, 0)
    log_step = computed_once(last.log_step + gain * (growth - cut) - _SHOCK_CUT * cutting)
    gain /= 1 + _SETTLING * gain * (reversal + _SETTLING_BY_CHANGE * unrest)

    inertia = jnp.where(first, _LEAST_INERTIA, last.inertia)
    inertia += steady * (_BUILD_UP - limits.leak * inertia) - _SWING_CUT * swing * unrest
    inertia -= _SHOCK_BRAKE * shock
    inertia = at_most(at_least(inertia, _LEAST_INERTIA), limits.most_inertia)
    return last._replace(log_step=log_step, gain=at_least(gain, _LEAST_GAIN), inertia=inertia)


def _averaged(x: Vector, state: Stepper, block: Count, limits: Limits) -> tuple[Vector, Stepper]:
    """Late in a run, start again from the recent mean. That ends rotations too slow to damp."""
    count = block % _AVERAGED_BLOCKS + 1
    mean = state.mean + (x - state.mean) / count.astype(x.dtype)
    restart = (block >= limits.first_averaged) & (count == _AVERAGED_BLOCKS)
    return jnp.where(restart, mean, x), state._replace(mean=mean)
