"""MATLAB and NumPy files. Sizes are checked from their headers before any array is built."""

import inspect
import io
import math
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse
from scipy.io import matlab

from . import _mat_structure
from ._common import (
    MAX_BYTES,
    MAX_FEATURES,
    MAX_ROWS,
    MAX_VALUES,
    DataError,
    Parsed,
    check_limit,
    quoted,
)

_VARIABLE_NAMES = (("samples", "labels"), ("x", "y"))


def has_mat_signature(content: bytes) -> bool:
    return content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def read_mat(content: bytes) -> Parsed:
    with _damage_reported("MAT-file", "Copy it again, or save it again with save(..., '-v7')"):
        version, _ = matlab.matfile_version(io.BytesIO(content))
        if version == 2:
            raise DataError(
                "MAT-files of version 7.3 (HDF5) are not supported",
                "In MATLAB, save it again with save('data.mat', 'samples', 'labels', '-v7')",
            )
        if version == 1:
            _mat_structure.check(content)
        declared = {name: rest for name, *rest in matlab.whosmat(io.BytesIO(content))}
        names = _choose_variables(declared)
        for name in names:
            shape, kind = declared[name]
            if kind in ("struct", "object", "function", "opaque"):
                raise DataError(f"{name!r} is a MATLAB {kind}", "Save it as a plain matrix")
            # SciPy calls a sparse logical matrix "logical" too.
            _check_shape(shape, is_dense=kind not in ("sparse", "logical"))
        variables = _loadmat(content, names)
        return _combine(names, *(variables[name] for name in names))


def read_npz(content: bytes) -> Parsed:
    with (
        _damage_reported("NumPy archive", "Copy it again, or save it again with numpy.savez"),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        members = {i.filename[:-4]: i for i in archive.infolist() if i.filename.endswith(".npy")}
        if not members:
            raise DataError(
                "it is a zip archive or workbook without NumPy arrays",
                "Unpack the archive, or save the sheet as CSV",
            )
        names = _choose_variables(members)
        size = sum(members[name].file_size for name in names)
        check_limit(size, MAX_BYTES, "bytes once decompressed")
        return _combine(names, *(_read_npy(archive, members[name]) for name in names))


@contextmanager
def _damage_reported(kind: str, fix: str) -> Iterator[None]:
    """SciPy and NumPy raise a dozen types of exception on a damaged file."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"it is truncated, damaged or not a {kind} ({error})", fix) from None


def _loadmat(content: bytes, names: list[str]) -> dict[str, Any]:
    # Ask for sparse arrays, not the legacy matrices, where SciPy is recent enough to offer both.
    has_choice = "spmatrix" in inspect.signature(matlab.loadmat).parameters
    choice: dict[str, Any] = {"spmatrix": False} if has_choice else {}
    return matlab.loadmat(io.BytesIO(content), variable_names=names, **choice)


def _read_npy(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise DataError(
                f"{member.filename!r} holds pickled objects, which are unsafe to load",
                "Save arrays of numbers or strings, and sparse data as .mat or LIBSVM text",
            )
        _check_shape(shape, is_dense=True)
        check_limit(math.prod(shape) * dtype.itemsize, MAX_BYTES, "bytes once decompressed")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _choose_variables(available: Collection[str]) -> list[str]:
    for pair in _VARIABLE_NAMES:
        matches = [[name for name in available if name.lower() == wanted] for wanted in pair]
        if all(len(names) == 1 for names in matches):
            return [names[0] for names in matches]
    found = ", ".join(map(quoted, list(available)[:8])) or "no variables"
    raise DataError(f"it holds {found}", "Save just 'samples' and 'labels', or 'X' and 'y'")


def _check_shape(shape: tuple[int, ...], *, is_dense: bool) -> None:
    check_limit(max(shape[:1], default=0), MAX_ROWS, "rows")
    check_limit(max(shape[1:], default=0), MAX_FEATURES, "features")
    if is_dense:
        check_limit(math.prod(shape), MAX_VALUES, "values")


def _combine(names: list[str], samples: Any, labels: Any) -> Parsed:
    if samples.ndim != 2 or samples.dtype.kind not in "biuf":
        raise DataError(
            f"{names[0]!r} has shape {samples.shape} and type {samples.dtype}",
            "Save it as a matrix of real numbers with one row per sample",
        )
    rows = samples.shape[0]
    if labels.shape not in ((rows,), (rows, 1), (1, rows)):
        raise DataError(
            f"{names[0]!r} has shape {samples.shape} but {names[1]!r} has shape {labels.shape}",
            "Save one row and one label per sample, transposing the matrix if needed",
        )
    check_limit(samples.size, MAX_VALUES, "values")
    if sparse.issparse(samples):
        samples = sparse.csr_array(_validated(samples))
    if sparse.issparse(labels):
        labels = _validated(labels).toarray()
    return Parsed(samples, [_spell(label, names[1]) for label in labels.ravel().tolist()])


def _validated(matrix: Any) -> Any:
    """Check stored indices, which SciPy's conversions follow without bounds checks."""
    if matrix.format == "csc":
        matrix.check_format(full_check=True)
        # check_format skips this when the matrix claims to be empty.
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its column offsets decrease")
    return matrix


def _spell(label: object, variable: str) -> str:
    if isinstance(label, np.ndarray) and label.size == 1:  # an entry of a MATLAB cell array
        label = label.item()
    if isinstance(label, bytes):
        return label.decode(errors="replace").strip()
    if isinstance(label, str | int | float | np.floating):
        return str(label).strip() if isinstance(label, str) else str(label).removesuffix(".0")
    raise DataError(f"{variable!r} holds {quoted(str(label))}", "Save real numbers or words")
