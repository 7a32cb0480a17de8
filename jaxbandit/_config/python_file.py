"""Games from the user's Python files, named as in my_game.py:game."""

import contextlib
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxbandit._arrays import suggestion
from jaxbandit.games import Batch, Game

_USUAL_NAME = "game"


def is_reference(text: str) -> bool:
    return re.search(r"\.py(:\w*)?$", text) is not None


def split(reference: str) -> tuple[str, str]:
    file, _, name = reference.rpartition(".py")
    return f"{file}.py", name.lstrip(":") or _USUAL_NAME


def load(path: Path, name: str) -> Callable[..., Any]:
    """Run the file, and return a function that makes the game called `name` in it."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    module = types.ModuleType("_jaxbandit_game_file")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # As under `python FILE`, the file may import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    with _located(path):
        # Not imported: a bytecode cache can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    if name not in vars(module):
        offered = [
            key
            for key, value in vars(module).items()
            if isinstance(value, Game | Batch)
            or getattr(value, "__module__", None) == module.__name__
        ]
        fix = suggestion(name, offered) if offered else f"Add a line such as {name} = Custom(...)."
        raise ValueError(f"{path} does not define {name!r}. {fix}")
    found = getattr(module, name)
    if isinstance(found, Game | Batch):
        return _FromFile(path, name, lambda: found)
    if not callable(found):
        raise ValueError(
            f"{name} in {path} must be a game, a Batch or a function that returns one, "
            f"but is {found!r:.60}."
        )
    return _FromFile(path, name, found)


class _FromFile:
    """A worker that is sent this runs the file for itself."""

    def __init__(self, path: Path, name: str, function: Callable[..., Any]) -> None:
        self._path, self._source = path, (path.absolute(), name)
        self.__wrapped__ = function  # Where `inspect.signature` looks.

    def __call__(self, **arguments: Any) -> Any:
        with _located(self._path):
            return self.__wrapped__(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return load, self._source


@contextlib.contextmanager
def _located(path: Path) -> Iterator[None]:
    """The command line shows no traceback, so put the user's line in the message."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno
            for each in (error, error.__cause__)
            if each is not None
            for frame in traceback.extract_tb(each.__traceback__)
            if frame.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error
