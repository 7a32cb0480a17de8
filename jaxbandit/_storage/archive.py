"""The container that all stored files share."""

import contextlib
import io
import json
import os
import platform
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from jaxbandit._version import __version__

FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]


def versions() -> dict[str, str]:
    return {
        "jaxbandit": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


@contextlib.contextmanager
def atomic_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is whole and on disk."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_archive(
    path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    stamp = {"kind": kind, "format_version": FORMAT_VERSION, "versions": versions()}
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, header=json.dumps({**header, **stamp}), **arrays)


def read_archive(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    content = io.BytesIO(Path(path).read_bytes())
    try:
        with np.lib.npyio.NpzFile(content) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        found, version = header["kind"], int(header["format_version"])
    except (
        zipfile.BadZipFile,
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        RuntimeError,
        zlib.error,
    ) as error:
        raise ValueError(f"{path} is not a jaxbandit {kind} file, or is damaged.") from error
    if found != kind:
        raise ValueError(f"{path} holds a saved {found}, not a saved {kind}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this jaxbandit reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxbandit to open it."
        )
    return header, arrays
