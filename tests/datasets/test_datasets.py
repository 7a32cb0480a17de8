"""What holds across formats, the binary formats, and the real data sets."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from jaxbandit.datasets import load

PAPER_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_paper_data = pytest.mark.skipif(not PAPER_DATA.is_dir(), reason="needs ../shared/data")

SAMPLES = np.array([[1, 0], [0, 3], [4, 5]])
LABELS = np.array([1, -1, 1])


def dense(samples):
    return samples.toarray() if sparse.issparse(samples) else samples


def save_in_every_format(folder, samples, labels):
    rows = list(zip(labels.tolist(), samples.tolist(), strict=True))
    (folder / "d.libsvm").write_text(
        "\n".join(
            f"{label} " + " ".join(f"{i}:{v}" for i, v in enumerate(row, 1) if v or i == 1)
            for label, row in rows
        )
    )
    names = ",".join(f"x{i}" for i in range(samples.shape[1]))
    (folder / "d.csv").write_text(
        f"label,{names}\n" + "\n".join(",".join(map(str, [label, *row])) for label, row in rows)
    )
    savemat(folder / "dense.mat", {"X": samples, "y": labels})
    savemat(folder / "sparse.mat", {"samples": sparse.csc_array(samples), "labels": labels})
    np.savez(folder / "d.npz", samples=samples, labels=labels)
    return [folder / name for name in ("d.libsvm", "d.csv", "dense.mat", "sparse.mat", "d.npz")]


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    samples=arrays(
        np.float64,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=6),
        elements=st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False),
    ),
    classes=st.lists(st.integers(-20, 20), min_size=2, max_size=2, unique=True),
)
def test_every_format_round_trips_exactly(tmp_path_factory, samples, classes):
    labels = np.resize(classes, len(samples))
    for path in save_in_every_format(tmp_path_factory.mktemp("formats"), samples, labels):
        loaded, signs = load(path, n_features=samples.shape[1])
        np.testing.assert_array_equal(loaded, samples, strict=True)
        np.testing.assert_array_equal(signs, np.where(labels == max(classes), 1.0, -1.0))


@pytest.mark.parametrize(
    ("rows", "filled", "kind"),
    [(1000, 1, np.ndarray), (1001, 25, sparse.csr_array), (1001, 26, np.ndarray)],
)
def test_the_data_and_not_the_format_decides_sparsity(tmp_path, rows, filled, kind):
    samples = np.zeros((rows, 100))
    samples[:, -filled:] = 2.5
    for path in save_in_every_format(tmp_path, samples, np.arange(rows) % 2):
        loaded, _ = load(path)
        assert type(loaded) is kind
        np.testing.assert_array_equal(dense(loaded), samples, strict=True)


def test_very_wide_data_is_never_made_dense(tmp_path):
    (tmp_path / "wide").write_text("1 9000000:2\n0 1:3\n" * 1000)
    samples, _ = load(tmp_path / "wide", n_features=10_000_000)
    assert (samples.shape, samples.nnz, samples[0, 8_999_999]) == ((2000, 10_000_000), 2000, 2)


@pytest.mark.parametrize("zero_based", [False, True])
def test_reads_what_scikit_learn_writes(tmp_path, zero_based):
    dump_svmlight_file(SAMPLES, LABELS, str(tmp_path / "d.t"), zero_based=zero_based, comment="a")
    samples, labels = load(tmp_path / "d.t")
    assert (samples.tolist(), labels.tolist()) == (SAMPLES.tolist(), LABELS.tolist())


@pytest.mark.parametrize(
    ("samples", "labels", "options"),
    [
        (SAMPLES.astype(np.uint8), LABELS.astype(np.int16)[:, None], {"do_compression": True}),
        (SAMPLES.astype(np.float32), LABELS > 0, {}),
        (SAMPLES, ["spam", "ham", "spam"], {}),
        (SAMPLES, np.array(["spam", "ham", "spam"], dtype=object), {}),
        (sparse.csc_array(SAMPLES * 1.0), sparse.csc_array([[1.0], [0], [1]]), {}),
        (sparse.csc_array(SAMPLES * 1.0), LABELS * 1.0, {"format": "4"}),
    ],
)
def test_mat_variables_of_any_type(tmp_path, samples, labels, options):
    savemat(tmp_path / "d.mat", {"X": samples, "Y": labels, "note": "unused"}, **options)
    loaded, signs = load(tmp_path / "d.mat")
    np.testing.assert_array_equal(loaded, SAMPLES * 1.0, strict=True)
    np.testing.assert_array_equal(signs, LABELS * 1.0, strict=True)


@pytest.mark.parametrize("name", ["d.mat", "d.npz"])
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": SAMPLES, "b": LABELS}, "it holds 'A', 'b'. Save just 'samples' and 'labels'"),
        ({"X": SAMPLES.T, "y": LABELS}, "transposing"),
        ({"X": SAMPLES * 1j, "y": LABELS}, "real numbers"),
        ({"X": np.where(SAMPLES == 3, np.nan, SAMPLES), "y": LABELS}, "feature 2 is nan in row 2"),
        ({"X": SAMPLES, "y": [1, 0, np.nan]}, "label is missing .* in row 3"),
        ({"X": SAMPLES, "y": [1, 2, 3]}, "3 values"),
    ],
)
def test_unusable_variables_are_refused(tmp_path, name, variables, message):
    savemat(tmp_path / "d.mat", variables)
    np.savez(tmp_path / "d.npz", **variables)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        load(tmp_path / name)


def test_truncated_binary_files_are_refused(tmp_path):
    for path in save_in_every_format(tmp_path, SAMPLES, LABELS)[2:]:
        content = path.read_bytes()
        for length in range(0, len(content), 7):
            path.write_bytes(content[:length])
            with pytest.raises(ValueError, match=path.name):
                load(path)


@pytest.mark.parametrize(
    ("offset", "byte", "message"), [(176, 99, "unknown type code 99"), (145, 8, "incomplete")]
)
def test_damage_that_would_crash_scipy_is_refused(tmp_path, offset, byte, message):
    savemat(tmp_path / "d.mat", {"X": SAMPLES, "y": LABELS})
    content = bytearray((tmp_path / "d.mat").read_bytes())
    content[offset] = byte
    (tmp_path / "d.mat").write_bytes(content)
    with pytest.raises(ValueError, match=f"damaged .*{message}"):
        load(tmp_path / "d.mat")


def test_mat_version_7_3_is_refused_with_the_fix(tmp_path):
    (tmp_path / "d.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    with pytest.raises(ValueError, match=r"version 7\.3 .* '-v7'"):
        load(tmp_path / "d.mat")


def test_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "d.npz", X=SAMPLES.astype(object), y=LABELS)
    with pytest.raises(ValueError, match="pickled objects"):
        load(tmp_path / "d.npz")


def test_declared_shapes_are_checked_before_reading(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
        archive.writestr("y.npy", header.getvalue())
    with pytest.raises(ValueError, match="limit of 50,000,000 values"):
        load(tmp_path / "d.npz")

    savemat(tmp_path / "d.mat", {"X": sparse.csc_array((2 * 10**9, 2)), "y": LABELS})
    with pytest.raises(ValueError, match="limit of 10,000,000 rows"):
        load(tmp_path / "d.mat")


def test_decompressed_size_of_binary_files_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxbandit.datasets._arrays.MAX_BYTES", 10_000)
    monkeypatch.setattr("jaxbandit.datasets._mat_structure.MAX_BYTES", 10_000)
    variables = {"X": np.zeros((3, 1000)), "y": LABELS}
    savemat(tmp_path / "d.mat", variables, do_compression=True)
    np.savez_compressed(tmp_path / "d.npz", **variables)
    for name in ("d.mat", "d.npz"):
        with pytest.raises(ValueError, match="10,000 bytes once decompressed"):
            load(tmp_path / name)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"^There is no data file at .*a9a$"):
        load(tmp_path / "a9a")
    with pytest.raises(ValueError, match="is a folder"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_features", 0),
        ("n_features", 2.5),
        ("n_features", 10**12),
        ("zero_based", "auto"),
        ("header", 0),
        ("label_column", 1.0),
        ("decimal", ";"),
        ("encoding", "ansi-ish"),
    ],
)
def test_invalid_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        load(**{name: value})


def test_the_default_is_the_standardised_breast_cancer_set():
    samples, labels = load()
    assert samples.shape == (569, 30)
    assert ((labels == 1).sum(), (labels == -1).sum()) == (212, 357)
    assert samples[0, 0] == pytest.approx(1.09706398)
    np.testing.assert_allclose(samples.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(samples.std(axis=0), 1)


@needs_paper_data
@pytest.mark.parametrize("name", ["a9a", "svmguide3"])
def test_libsvm_text_equals_its_mat_twin_and_scikit_learn(name):
    samples, labels = load(PAPER_DATA / f"{name}.libsvm")
    twin = load(PAPER_DATA / f"{name}.mat")
    assert type(samples) is type(twin[0])
    for expected in (twin, load_svmlight_file(str(PAPER_DATA / f"{name}.libsvm"))):
        np.testing.assert_array_equal(dense(samples), dense(expected[0]), strict=True)
        np.testing.assert_array_equal(labels, expected[1], strict=True)


@needs_paper_data
@pytest.mark.parametrize(
    ("name", "shape", "kind", "positives"),
    [
        ("a9a", (32561, 123), sparse.csr_array, 7841),
        ("mushrooms", (8124, 112), sparse.csr_array, 3916),
        ("news20", (16242, 100), sparse.csr_array, 8124),
        ("splice", (1000, 60), np.ndarray, 517),
        ("svmguide3", (1243, 21), np.ndarray, 296),
        ("w8a", (49749, 300), sparse.csr_array, 1479),
    ],
)
def test_the_papers_data_sets(name, shape, kind, positives):
    samples, labels = load(PAPER_DATA / f"{name}.mat")
    assert (samples.shape, type(samples), (labels == 1).sum()) == (shape, kind, positives)
