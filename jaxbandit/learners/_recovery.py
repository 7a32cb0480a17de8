"""`Adaptive`'s periodic review, which looks for a wild reward, a plateau or too wide a set.

Each test is far stricter than chance, so in ordinary play a review changes only the memory.
"""

import enum
import functools

import jax.numpy as jnp

from jaxbandit._pytree import select
from jaxbandit._types import (
    Count,
    Flag,
    Scalar,
    Vector,
)
from jaxbandit._xla.arithmetic import at_least, at_most, once
from jaxbandit.learners._adaptive_state import (
    LEAST_STIFFNESS,
    MOST_STIFFNESS,
    AdaptiveState,
    Memory,
)
from jaxbandit.learners._base import Player, Round
from jaxbandit.sets import ActionSet

_JUMP, _RETURNED, _CALM_ROUNDS, _LONG_CALM, _LOOSE = 5.0, 2.0, 7.5, 48, 30.0
_FIRST_PATIENCE, _PATIENCE_GROWTH, _SEARCH_DEPTH = 20, 0.1, 14.0
_FIRST_WIDTH_REVIEW = 8
_GROWN, _STALLED, _DEEP = 200.0, 0.7, 200.0
# In a game, the reward of a firm that barely breaks even shrinks fast too, and goes on doing so.
_SHRUNK_ALONE, _SHRUNK_IN_A_GAME, _LATE_REVIEW = 1e-2, 7e-4, 128
_ZOOM, _NARROWING, _SLACK = 25.0, 0.7, 5e-3
_BESIDE_BOUNDARY, _INWARDS = 1e-3, 0.02  # Shares of the way from the boundary to the centre.


class Verdict(enum.Enum):
    """Stored states depend on these values."""

    ORDINARY = 0
    UNSURE = 1  # The spread has jumped.
    UNDO = 2  # A wild reward has passed, or a search has met a worse one: go back.
    STALE = 3  # The spread dwarfs every recent departure: measure it again.
    FLAT = 4  # The reward is constant.
    SEARCH = 5  # It has been so for long: try another point.
    FOUND = 6  # The search has met another reward.
    ZOOM = 7  # The region that matters is a small part of the set: explore less.


def off_the_boundary(action_set: ActionSet, start: Vector) -> Vector:
    """A start so near the boundary that it could hardly explore, moved a little inwards."""
    arm = start - action_set.centre
    clear = action_set.contains(start + _BESIDE_BOUNDARY * arm)
    return action_set.confine(jnp.where(clear, start, start - _INWARDS * arm), deep=True)


def review(
    state: AdaptiveState, player: Player, now: Round, reward: Scalar, count: Count
) -> AdaptiveState:
    """Review number `count` = 0, 1, …, after the update for `reward`."""
    action_set, memory, t = player.action_set, state.memory, now.t
    # About 1 / (the distance to a face, in widths).
    depth, before = (
        abs(action_set.barrier_gradient(x)) * action_set.width
        for x in (state.x, jnp.where(memory.spread > 0, memory.x, state.x))
    )
    # Near a face, the spread rises and falls with the distance to it, so the tests are stricter.
    steady = (at_least(depth, before).max() < _DEEP) | (memory.old_spread < 0)
    limit = _SHRUNK_IN_A_GAME / at_least(count.astype(t.dtype) / _LATE_REVIEW, 1) ** 2
    limit = jnp.where(player.total_dim == action_set.freedom, _SHRUNK_ALONE, limit)
    too_wide = _too_wide(state, depth, limit, count, t)
    verdict = _judge(state, reward, depth, steady, too_wide, count, t)

    def is_(*verdicts: Verdict) -> Flag:
        return functools.reduce(jnp.logical_or, [verdict == each.value for each in verdicts])

    undo, search = is_(Verdict.UNDO), is_(Verdict.SEARCH)
    zoom, fresh = is_(Verdict.ZOOM, Verdict.FOUND), is_(Verdict.STALE, Verdict.UNDO)
    narrow = zoom | (memory.old_spread < 0)

    x = jnp.where(search, _search_point(action_set, now, search, count), state.x)
    x = jnp.where(undo, memory.x, x)
    baseline = jnp.where(is_(Verdict.STALE, Verdict.FLAT, Verdict.SEARCH), reward, state.baseline)
    baseline = jnp.where(undo, memory.baseline, baseline)
    spread = jnp.where(is_(Verdict.STALE), abs(reward - memory.baseline), state.spread)
    spread = jnp.where(undo, memory.spread, jnp.where(search, 0, spread))

    # In a set that is too wide, the distance to the nearest face takes the width's place.
    scale = jnp.where(narrow, at_least(depth**2 * (_NARROWING / jnp.sqrt(t)), 1), 1)
    stiffness = at_least(state.stiffness, LEAST_STIFFNESS * scale)
    stiffness = jnp.where(is_(Verdict.ZOOM), _ZOOM * stiffness, stiffness)
    stiffness = jnp.where(undo, memory.stiffness, stiffness)
    # What many rounds of search have missed is small.
    stiffness = once(jnp.where(search, state.calm, stiffness))
    # The widest spread sets the stiffness's ceiling, so it must allow what was just chosen.
    allowed = jnp.where(fresh | zoom, stiffness * (1 / MOST_STIFFNESS), scale).max()
    needed = at_most(spread * at_least(allowed, 1), float(jnp.finfo(t.dtype).max))
    widest = at_least(jnp.where(fresh | search, 0, state.widest_spread), needed)
    path, wander = (jnp.where(zoom | undo | search, 0, v) for v in (state.path, state.wander))
    calm = jnp.where(undo, 0, state.calm)

    keep = is_(Verdict.UNSURE) | (search & (memory.verdict == Verdict.SEARCH.value))
    home = jnp.where(search, state.x, x), jnp.where(search, state.stiffness, stiffness)
    noted = select(keep, memory[:4], (*home, baseline, spread))
    old = jnp.where(_width_is_due(count) | (count == 0), spread, memory.old_spread)
    best = jnp.where(memory.spread > 0, at_least(memory.best, memory.baseline), baseline)
    memory = Memory._make((*noted, best, jnp.where(narrow, -1, old), verdict))
    changed = x, baseline, spread, widest, path, wander, stiffness, calm, memory
    return AdaptiveState(*changed, state.tracker)


def _judge(
    state: AdaptiveState,
    reward: Scalar,
    depth: Vector,
    steady: Flag,
    too_wide: Flag,
    count: Count,
    t: Scalar,
) -> Scalar:
    memory, spread = state.memory, state.spread
    searching = memory.verdict == Verdict.SEARCH.value
    ordinary = memory.verdict == Verdict.ORDINARY.value
    # A jump with rewards back where they were is a wild one. If they are not back, either their
    # level has moved or this very reward is wild, and the next review will tell.
    jump = jnp.where(steady & (count > 1), _JUMP, _GROWN)  # The first spread rests on few rewards.
    jumped = (spread > jump * memory.spread) & (memory.spread > 0)
    returned = abs(reward - memory.baseline) < _RETURNED * spread
    wild = jumped & returned & (ordinary | (memory.verdict == Verdict.UNSURE.value))
    # Rounded rewards are flat at the top too. One gets there by climbing, and with narrow probes.
    loose = (state.stiffness <= _LOOSE * at_least(depth**2 * (1 / jnp.sqrt(t)), 1)).all()
    # A short calm comes by chance once in 10⁶ reviews, so only the first few may trust it.
    calm_rounds = jnp.where(steady, at_most(_CALM_ROUNDS + t / 16, _LONG_CALM), _LONG_CALM)
    calm = (loose | (reward < memory.best)) & (state.calm >= calm_rounds)
    flat = reward == memory.baseline
    # Patience grows, so that rare rewards and a flat top cost ever fewer rounds of search.
    long_calm = state.calm > _FIRST_PATIENCE + _PATIENCE_GROWTH * t
    cases = [
        (searching & (spread == 0), Verdict.SEARCH),
        # Even a worse reward gives a slope. If climbing one led back here, this is the top.
        (searching & (state.baseline < memory.baseline) & (memory.old_spread < 0), Verdict.UNDO),
        (searching, Verdict.FOUND),
        # So near a face, rewards may differ by rounding alone.
        (depth.max() > jnp.finfo(t.dtype).eps ** -0.5, Verdict.ORDINARY),
        (wild, Verdict.UNDO),
        (jumped & ordinary, Verdict.UNSURE),
        (calm & long_calm & flat, Verdict.SEARCH),
        (calm & flat, Verdict.FLAT),
        (calm, Verdict.STALE),
        (too_wide, Verdict.ZOOM),
    ]
    verdict = jnp.full_like(t, Verdict.ORDINARY.value)
    for holds, case in reversed(cases):
        verdict = jnp.where(holds, case.value, verdict)
    return once(verdict)


def _width_is_due(count: Count) -> Flag:
    """In every eighth review at first, and later in four for each doubling of the rounds."""
    lowest_bit = count & -count
    return (lowest_bit >= _FIRST_WIDTH_REVIEW) & (8 * lowest_bit > count)


def _too_wide(state: AdaptiveState, depth: Vector, limit: Scalar, count: Count, t: Scalar) -> Flag:
    """Rewards grew vastly on the way here. Or they shrank much faster than the distance to a face,
    and then stopped: the optimum lies beside the face, not on it.
    """
    spread, old = state.spread, state.memory.old_spread
    grown = (count == _FIRST_WIDTH_REVIEW) & (spread > _GROWN * old)
    # Only the barrier limits the exploration, and the stiffness would take long to catch up.
    beside = (depth > _DEEP) & (state.stiffness * jnp.sqrt(t) < _SLACK * depth**2)
    shrunk = beside.any() & (spread * depth.max() < limit * state.widest_spread)
    return _width_is_due(count) & (old > 0) & (grown | (shrunk & (spread > _STALLED * old)))


def _search_point(action_set: ActionSet, now: Round, search: Flag, count: Count) -> Vector:
    """By turns near a low face, inside, near a high face, and inside."""
    inside, side = (count & 1) == 1, jnp.where((count & 2) == 0, -1, 1)
    share = count.astype(now.t.dtype) * 0.309017  # Half the golden ratio spreads each kind evenly.
    share -= share.astype(count.dtype)
    reach = once(jnp.where(inside, share, 1 - 0.1 * jnp.exp(-_SEARCH_DEPTH * share)))
    # Scalar players all lean the same way, since a shared price may need all of them to.
    heading = action_set.freedom**0.5 * action_set.tangent(now.direction)
    heading = jnp.where(inside, heading, 100 * side + 90 * heading)
    # Players who are not searching project the centre, which takes no iterations.
    far = action_set.centre + jnp.where(search, heading * action_set.width, 0)
    arm = action_set.project(far) - action_set.centre
    return action_set.confine(action_set.centre + reach * arm, deep=True)
