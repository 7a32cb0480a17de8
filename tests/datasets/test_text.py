"""LIBSVM and CSV files as people and their programs write them."""

import bz2
import gzip
import logging
import lzma

import pytest

from jaxbandit.datasets import load

SAMPLES = [[0.5, 0.0, -2.0], [0.0, 1.25, 0.0], [0.0, 0.0, 0.0], [3.0, 0.001, 1500.5]]
LABELS = [1.0, -1.0, -1.0, 1.0]
LIBSVM = "+1 1:0.5 3:-2\n-1 2:1.25\n-1\n+1 1:3 2:1e-3 3:1500.5\n"
ROWS = "0.5,0,-2,1\n0,1.25,0,0\n0,0,0,0\n3,0.001,1500.5,1\n"
CSV = "a,b,c,label\n" + ROWS
GERMAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_load(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        samples, labels = load(path, **options)
        assert samples.dtype == labels.dtype == "float64"
        return samples.tolist(), labels.tolist()

    return write_and_load


SAVED_AS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "comments": lambda text: "# from 12:30, rows\n" + text.replace("\n", " # checked\n"),
    "cp1252 comment": lambda text: ("# Größe\n" + text).encode("cp1252"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n  \n"),
    "no final newline": str.rstrip,
    "title": lambda text: "Trial results\n\n" + text,
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("text", [LIBSVM, CSV, ROWS, GERMAN], ids=["libsvm", "csv", "bare", "de"])
def test_how_a_file_is_saved_does_not_matter(read, text, save):
    assert read(save(text)) == (SAMPLES, LABELS)


@pytest.mark.parametrize(
    "text",
    [
        "1 0:0.5 2:-2\n0 1:1.25\n0\n1 0:3 1:1e-3 2:1500.5\n",
        "spam 3:-2 1:.5\nham qid:7 2:1.25\nHam\nspam\t1:3\t2:1e-3 3:1500.5\n",
        LIBSVM.replace(".", ","),
        CSV.replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", " , "),
        CSV.replace("\n", ",\n") + ",,,,\n",
        CSV.replace("1500.5", '"1,500.5"'),
        CSV.replace("label", "outcome"),
        CSV.replace("a,b,c", "0,1,2"),
        CSV.replace("a,", '"a\n(kg)",'),
        "Results, 2024\n" + CSV,
        "sep=;\nErgebnisse;;;\n" + GERMAN.replace("1500", "1.500"),
        "2,0.5,0,-2\n1,0,1.25,0\n1,0,0,0\n2,3,0.001,1500.5\n",
        "a,Class,b,c\n0.5,TRUE,0,-2\n0,FALSE,1.25,0\n0,FALSE,0,0\n3,TRUE,0.001,1500.5\n",
        ",a,y,c,kind\n0,0.5,0,-2,+\n1,0,1.25,0,-\n2,0,0,0,-\n3,3,0.001,1500.5,+\n",
        ROWS.replace(",1\n", ",target\n").replace(",0\n", ",decoy\n"),
    ],
)
def test_other_layouts_give_the_same_data(read, text):
    assert read(text) == (SAMPLES, LABELS)


@pytest.mark.parametrize(
    ("positive", "negative"),
    [("1", "0"), ("2", "1"), ("+1", "-1.0"), ("10", "9"), ("Yes", "no"), ("+", "-")],
)
def test_the_label_mapping_is_logged(read, caplog, positive, negative):
    with caplog.at_level(logging.INFO, "jaxbandit.datasets"):
        _, labels = read(f"{positive} 1:1\n{negative} 1:2\n" * 2 + f"{negative} 1:3\n")
    assert labels == [1, -1, 1, -1, -1]
    (message,) = caplog.messages
    assert message.endswith(
        f"data: label '{negative}' is read as -1 (3 rows) and '{positive}' as +1 (2 rows)."
    )


@pytest.mark.parametrize(
    ("content", "options", "samples"),
    [
        ("1 1:5\n0 1:6", {"n_features": 3}, [[5, 0, 0], [6, 0, 0]]),
        ("1 1:5\n0 1:6", {"zero_based": True}, [[0, 5], [0, 6]]),
        ("# Column indices are zero-based\n1 1:5\n0 1:6", {}, [[0, 5], [0, 6]]),
        ("1,5\n0,6", {"label_column": 0, "n_features": 2}, [[5, 0], [6, 0]]),
        ("5,1\n6,0", {"label_column": "-1"}, [[5], [6]]),
        ("a,Sick\nTrue,1\nFalse,0", {"label_column": "sick"}, [[1], [0]]),
        ("0,1,2\n5,6,1\n7,8,0", {"header": True, "label_column": 2}, [[5, 6], [7, 8]]),
        ("0,1,2\n5,6,1", {"header": False, "label_column": 2}, [[0, 1], [5, 6]]),
        ("a;label\n1.234;1\n5;0", {"decimal": "."}, [[1.234], [5]]),
        ("a;label\n1.234;1\n5;0", {"decimal": ","}, [[1234], [5]]),
        ("süß 1:5\nherb 1:6".encode("cp1252"), {"encoding": "cp1252"}, [[5], [6]]),
    ],
)
def test_options_settle_what_a_file_leaves_open(read, content, options, samples):
    assert read(content, **options) == (samples, [1, -1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1 1:1\n\n0 2:1 2:3", {}, "line 3: index 2 appears more than once"),
        ("1 1:1\n0 2:nan", {}, "line 2: 'nan' in feature 2 is missing or not finite"),
        ("1 1:1\n0 2:1e999", {}, "line 2: feature 2 is inf"),
        ("1 1:1\n0 2:1_0", {}, "line 2: '1_0' in feature 2 is not a number"),
        ("1 1:1\n0 2:", {}, "line 2: feature 2 is empty"),
        ("1 1:1\n0 2:1 3", {}, "line 2: '3' is not an index:value pair"),
        ("1 1:1\n0 -2:1", {}, "line 2: '-2:1' is not an index:value pair"),
        ("1 1:1\n2:1 3:1", {}, "line 2: the row starts with '2:1', not a label"),
        ("1 1:1\n0 99999999999:1", {}, "line 2: .* over the limit of 10,000,000 features"),
        ("1 1:1\n0 " + "9" * 5000 + ":1", {}, "line 2: .* over the limit"),
        ("1 1:1\n0 5:1", {"n_features": 4}, "line 2: index 5 .* Pass n_features=5"),
        ("1 1:1\n0 0:1", {"zero_based": False}, "line 2: index 0 .* Pass zero_based=True"),
        ("1 1:1\n0 1:1\n2 1:1", {}, "line 3: the labels have 3 values"),
        ("1 1:1\n+1 1:1", {}, "every label is '1'"),
        ("süß 1:5\nherb 1:6".encode("cp1252"), {}, "line 1: .* encoding='cp1252'"),
        (LIBSVM, {"label_column": 0}, "applies only to CSV"),
        (CSV.replace("1.25", ""), {}, "line 3: column 'b' is empty"),
        (CSV.replace("1.25,", ""), {}, "line 3: most rows have 4 cells but this one has 3"),
        (CSV.replace("1.25", "1,25"), {}, "line 3: most rows have 4 cells but this one has 5"),
        (CSV.replace("1.25", '"1.25'), {}, "line 3: .* quote is not closed"),
        (CSV.replace("-2,1", "-2,NA"), {}, "line 2: the label in column 'label' is missing"),
        (
            ROWS.replace("0.5,0,", "#N/A,0,").replace("3,", "3.5,"),
            {},
            "line 1: '#N/A' in column 0 is missing",
        ),
        (
            ROWS.replace("0.5,0,", "abc,0,").replace("3,", "3.5,"),
            {},
            "line 1: 'abc' in column 0 is not a number",
        ),
        (GERMAN.replace("1,25", "1.25"), {}, "line 3: '1.25' .* decimal mark ','"),
        ("a;label\n1.234;1\n5;0", {}, "line 2: '1.234' could hold .* decimal='.'"),
        ("0,1,2\n5,6,1\n7,8,0", {}, "line 1: .* header=True or header=False"),
        ("1,5,0\n0,6,0\n1,7,1", {}, "column 0, column 2. Pass label_column"),
        ("1,5,0\n2,6,0\n3,7,1\n3,8,1", {}, "column 0, column 2. Pass label_column"),
        ("a,b\n1.5,2\n2.5,3\n3.5,4", {}, "no column is named 'label'"),
        (CSV, {"label_column": "sick"}, "no columns are named 'sick'"),
        (CSV, {"label_column": 4}, "outside 4 columns"),
        (CSV, {"n_features": 2}, "3 features, more than n_features=2"),
        ("a,b,label\n", {}, "no rows"),
        ("", {}, "no data"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        (b"\x89HDF\r\n\x1a\n\0\0", {}, "neither text nor"),
        (gzip.compress(LIBSVM.encode(), mtime=0)[:-9], {}, "gzip archive is truncated"),
        (bz2.compress(LIBSVM.encode())[:-9], {}, "bzip2 archive is truncated"),
        (lzma.compress(LIBSVM.encode())[:-9], {}, "xz archive is truncated"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_broken_or_ambiguous_file_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=f"data[,:] .*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("_files.MAX_BYTES", LIBSVM * 9, "100 bytes"),
        ("_files.MAX_BYTES", gzip.compress(b" " * 9000, mtime=0), "100 bytes once decompressed"),
        ("_files.MAX_ROWS", LIBSVM * 30, "100 lines"),
        ("_libsvm.MAX_VALUES", LIBSVM * 30, "100 values"),
        ("_layout.MAX_TABLE_CELLS", ROWS * 9, "100 cells"),
    ],
    ids=["bytes", "decompressed", "lines", "values", "cells"],
)
def test_size_limits(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(f"jaxbandit.datasets.{limit}", 100)
    with pytest.raises(ValueError, match=f"over the limit of {message}"):
        read(content)
