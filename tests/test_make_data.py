"""The conversions of benchmarks/make_data.py, on small files of each format."""

import gzip
import hashlib
import io
import runpy
import struct
import tarfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "make_data.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def counts(arrays):
    parts = arrays["data"], arrays["indices"], arrays["indptr"]
    return sparse.csr_array(parts, shape=tuple(arrays["shape"])).toarray()


def test_fashion_mnist():
    images = gzip.compress(struct.pack(">4I", 0x803, 2, 2, 3) + bytes(range(12)))
    labels = gzip.compress(struct.pack(">2I", 0x801, 2) + bytes([9, 0]))
    arrays = script.fashion_mnist(images, labels, images, labels)
    assert_array_equal(arrays["X_test"], np.arange(12).reshape(2, 6))
    assert_array_equal(arrays["y_train"], [9, 0])


def test_wordnet_glosses():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, text in {
            "dict/data.noun": b"  1 a licence | text\n0001 05 n 01 cat 0 | furry pet\n",
            "dict/data.verb": b"0002 35 v 01 pat 0 000 | pet, pet gently  \n",
            "dict/index.noun": b"10 n 1 | not a gloss\n",
        }.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text))
    arrays = script.wordnet_glosses(buffer.getvalue())
    by_label = dict(zip(arrays["y"].tolist(), counts(arrays).tolist(), strict=True))
    assert by_label == {5: [1, 0, 1], 35: [0, 1, 2]}  # furry, gently, pet


def test_sms_spam():
    text = "ham\tsee\x85you\r\nspam\twin win £5\r\nham\t:)\r\n"
    arrays = script.sms_spam(zipped({"SMSSpamCollection": text}))
    assert_array_equal(counts(arrays), [[1, 0, 1], [0, 2, 0], [0, 0, 0]])
    assert_array_equal(arrays["y"], [0, 1, 0])


def test_orl_is_in_numeric_order_and_keeps_pixels_that_look_like_spaces():
    names = {"s10/1.pgm": 32, "s2/10.pgm": 10, "s2/9.pgm": 9}
    files = {name: b"P5\n3 2\n255\n" + bytes([v] * 6) for name, v in names.items()}
    arrays = script.orl(zipped(files | {"README": "faces"}))
    assert arrays["images"].shape == (3, 2, 3)
    assert_array_equal(arrays["images"][:, 0, 0], [9, 10, 32])
    assert_array_equal(arrays["y"], [2, 2, 10])


def test_arcene():
    arrays = script.arcene(b"0 1 \n2 3 \n", b"4 5 \n6 999 \n", b"1\n-1\n", b"-1\n1\n")
    assert_array_equal(arrays["X"], [[0, 1], [2, 3], [4, 5], [6, 999]])
    assert_array_equal(arrays["y"], [1, -1, -1, 1])


def test_tennessee_eastman():
    run = b"  1.0e+00  4.0e+00\n  2.0e+00  5.0e+00\n  3.0e+00  6.0e+00\n"
    arrays = script.tennessee_eastman(b" 1 2 3\n 4 5 6\n", run, run)
    assert_array_equal(arrays["test"], [arrays["train"]] * 2)
    assert len(arrays["feature_names"]) == 52


def test_labelled_series_are_padded_and_share_their_label_codes():
    head = "# a comment: here\r\n@classLabel true a b\r\n@data\r\n"
    files = {"S_TRAIN.ts": head + "1,2:3,4:b\r\n", "S_TEST.ts": head + "5:?:a\n6:7:b\n"}
    arrays = script.labelled_series("S", zipped(files))
    assert_array_equal(arrays["X_train"], [[[1, 2], [3, 4]]])
    assert_array_equal(arrays["X_test"][0], [[5, np.nan], [np.nan, np.nan]])
    assert (arrays["y_train"].tolist(), arrays["y_test"].tolist()) == ([1], [0, 1])
    files = dict.fromkeys(files, head + "1,2,3:a\n")
    assert script.labelled_series("S", zipped(files))["X_test"].shape == (1, 3)


@pytest.mark.parametrize(
    ("fault", "message"), [("content", "sha256 sum"), ("address", "from a mirror")]
)
def test_a_bad_source_is_reported_and_the_others_are_built(
    fault, message, tmp_path, capsys
):
    def data_set(name, content):
        (tmp_path / name).write_bytes(content)
        checksum = f"sha256:{hashlib.sha256(b'1 2').hexdigest()}"
        source = script.Source((tmp_path / name).as_uri(), checksum)
        return script.DataSet(
            lambda file: {"X": script.read_table(file, int)}, [source]
        )

    data_sets = {"bad": data_set("a", b"1 3"), "good": data_set("b", b"1 2")}
    if fault == "address":
        (tmp_path / "a").unlink()
    assert script.build(tmp_path / "data", data_sets) == ["bad"]
    assert message in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "data").glob("*.npz")] == ["good.npz"]
    assert_array_equal(np.load(tmp_path / "data" / "good.npz")["X"], [1, 2])
