"""Compiled programs, in a cache of bounded size.

`jax.jit` keeps thousands of programs for each function, and each holds dozens of memory mappings,
of which Linux allows a process 65,530. So the package compiles through `Program`, and leaves JAX's
own caches to the user.
"""

import collections
import functools
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np

from jaxbandit._arrays import is_traced
from jaxbandit._pytree import users_code
from jaxbandit._xla import fallback

Inputs = ParamSpec("Inputs")
Output = TypeVar("Output")

_MOST_PROGRAMS = 96
_MOST_OWNERS = 12  # Distinct sets of users' functions. A loop over closures never meets one again.


class _Entry:
    """One function at one structure and shape of its arguments."""

    def __init__(self, function: Callable[..., Any], owner: Hashable, **settings: Any) -> None:
        self.owner, self._function, self._settings = owner, function, settings
        self.jitted = self._jit()
        self._executable: Any = None
        self._lock = threading.Lock()

    def _jit(self) -> Any:
        # JAX ties its caches to the function's identity, so they go when this copy does.
        return jax.jit(functools.partial(self._function), **self._settings)

    def executable(self, arguments: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
        with self._lock:
            if self._executable is None:
                self._executable = self._compile(arguments, options)
                fallback.warn_once()
        return self._executable

    def _compile(self, arguments: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
        lowered = self.jitted.lower(*arguments)
        if not fallback.is_tuned():
            return lowered.compile()
        try:
            return lowered.compile(dict(options))
        except jax.errors.JaxRuntimeError as error:
            with fallback.trying_without(error):
                self.jitted = self._jit()
                return self.jitted.lower(*arguments).compile()


_entries: collections.OrderedDict[Hashable, _Entry] = collections.OrderedDict()
_entries_lock = threading.Lock()


def _evict() -> None:
    """Drop the programs that were used longest ago."""
    owners = dict.fromkeys(entry.owner for entry in reversed(_entries.values()) if entry.owner)
    stale = list(owners)[_MOST_OWNERS:]
    for key in [key for key, entry in _entries.items() if entry.owner in stale]:
        del _entries[key]
    while len(_entries) > _MOST_PROGRAMS:
        _entries.popitem(last=False)


def _kind(leaf: Any) -> Hashable:
    if not hasattr(leaf, "dtype"):
        return type(leaf)
    placed = None if is_traced(leaf) else getattr(leaf, "sharding", None)
    return np.shape(leaf), leaf.dtype, getattr(leaf, "weak_type", False), placed


class Program(Generic[Inputs, Output]):
    """Like `jax.jit(function)`, for positional arguments.

    Args:
        function: a pure function.
        static: arguments that come first in every call, and shape the program.
        options: XLA's, which are left out if it refuses them.
        donate: the positions of arguments whose memory the outputs may take over.
    """

    def __init__(
        self,
        function: Callable[Inputs, Output],
        static: tuple[Hashable, ...] = (),
        options: Mapping[str, Any] | None = None,
        donate: tuple[int, ...] = (),
    ) -> None:
        self._function, self._static = function, static
        self._options, self._donate = options or {}, donate

    def _entry(self, arguments: tuple[Any, ...]) -> _Entry:
        leaves, structure = jax.tree.flatten(arguments)
        settings = (each.value for each in _SETTINGS)
        key = self._function, self._static, self._donate, structure, *settings, *map(_kind, leaves)
        with _entries_lock:
            if (entry := _entries.get(key)) is None:
                function = functools.partial(self._function, *self._static)
                entry = _entries[key] = _Entry(
                    function, users_code(arguments), donate_argnums=self._donate
                )
                _evict()
            _entries.move_to_end(key)
        return entry

    def __call__(self, *arguments: Inputs.args, **_: Inputs.kwargs) -> Output:
        entry = self._entry(arguments)
        if not self._options or is_traced(arguments) or _is_debugging():
            return entry.jitted(*arguments)
        return entry.executable(arguments, self._options)(*arguments)

    def compiled(self, *arguments: Any) -> Any:
        """The executable for arguments like these, which may be `jax.ShapeDtypeStruct`s."""
        return self._entry(arguments).executable(arguments, self._options)

    def eval_shape(self, *arguments: Any) -> Output:
        return self._entry(arguments).jitted.eval_shape(*arguments)


# An executable, unlike `jit`, does not notice when these change.
_SETTINGS = (jax.enable_x64, jax.default_matmul_precision, jax.numpy_rank_promotion)


def _is_debugging() -> bool:
    """These settings work only through `jit`."""
    return jax.config.jax_disable_jit or jax.debug_nans.value or jax.debug_infs.value  # pyright: ignore[reportAttributeAccessIssue]
