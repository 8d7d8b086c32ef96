"""Build the data files behind the headline figures, from their public sources.

    python benchmarks/make_data.py FOLDER [NAME ...]

Then set SKLEARN_SKETCH_DATA to FOLDER. Downloads are kept in FOLDER/sources, and a file
that is there already is not fetched, so one from a mirror can be put there by hand.
Each set has its own terms of use; CONTRIBUTING.md names the authors.
"""

import argparse
import gzip
import hashlib
import io
import shutil
import sys
import tarfile
import urllib.request
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer

Arrays = dict[str, np.ndarray]


class Source(NamedTuple):
    """A file to download, with "algorithm:digest" if one is known and stable."""

    url: str
    checksum: str | None = None


class DataSet(NamedTuple):
    """A function from the contents of some files to the arrays of one `.npz` file."""

    convert: Callable[..., Arrays]
    sources: list[Source]


def fashion_mnist(*files: bytes) -> Arrays:
    arrays = {}
    for name, file in zip(
        ("X_train", "y_train", "X_test", "y_test"), files, strict=True
    ):
        # An IDX file has the number of axes in its fourth byte, and then their sizes.
        content = gzip.decompress(file)
        ndim = content[3]
        shape = np.frombuffer(content, ">u4", ndim, offset=4)
        values = np.frombuffer(content, np.uint8, offset=4 + 4 * ndim).reshape(shape)
        arrays[name] = values.reshape(len(values), -1) if ndim > 1 else values
    return arrays


def wordnet_glosses(archive: bytes) -> Arrays:
    lines = []
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in sorted(tar, key=lambda member: member.name):
            if Path(member.name).name.startswith("data."):
                lines += tar.extractfile(member).read().decode("latin-1").splitlines()
    # The licence is indented. A record's second field is its lexicographers' file.
    records = [line for line in lines if line[:1].isdigit()]
    records = [records[i] for i in np.random.RandomState(0).permutation(len(records))]
    glosses = [record.partition(" | ")[2] for record in records]
    return word_counts(glosses, [int(record.split()[1]) for record in records])


def sms_spam(archive: bytes) -> Arrays:
    text = zipfile.ZipFile(io.BytesIO(archive)).read("SMSSpamCollection").decode()
    # Not splitlines, which would also cut at control characters inside a message.
    rows = [line.split("\t", 1) for line in text.split("\n") if line.strip()]
    return word_counts([row[1] for row in rows], [row[0] == "spam" for row in rows])


def word_counts(texts: list[str], labels: list[int]) -> Arrays:
    X = CountVectorizer().fit_transform(texts)
    X.sort_indices()
    parts = {"data": X.data, "indices": X.indices, "indptr": X.indptr}
    return parts | {"shape": np.array(X.shape), "y": np.array(labels, np.uint8)}


def orl(archive: bytes) -> Arrays:
    faces = {}
    with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
        for path in map(Path, zipped.namelist()):
            if path.suffix == ".pgm":  # such as s12/3.pgm, for person 12's third shot
                content = zipped.read(path.as_posix())
                width, height = map(int, content.split(maxsplit=3)[1:3])
                pixels = np.frombuffer(content[-width * height :], np.uint8)
                key = int(path.parent.name[1:]), int(path.stem)
                faces[key] = pixels.reshape(height, width)
    keys = sorted(faces)
    return {"images": np.array([faces[key] for key in keys]), "y": np.array(keys)[:, 0]}


def arcene(*files: bytes) -> Arrays:
    X_train, X_valid, y_train, y_valid = (read_table(file, int) for file in files)
    X = np.vstack([X_train, X_valid]).astype(np.uint16)
    return {"X": X, "y": np.concatenate([y_train, y_valid])}


def tennessee_eastman(train: bytes, *tests: bytes) -> Arrays:
    names = [f"XMEAS{i}" for i in range(1, 42)] + [f"XMV{i}" for i in range(1, 12)]
    return {
        "train": read_table(train, np.float32).T,  # It alone has a sensor in each line.
        "test": np.array([read_table(file, np.float32) for file in tests]),
        "fault_start": np.array(160),
        "feature_names": np.array(names),
    }


def read_table(file: bytes, dtype: type) -> np.ndarray:
    return np.loadtxt(io.BytesIO(file), dtype)


def labelled_series(name: str, archive: bytes) -> Arrays:
    """Read the `.ts` files of the UCR or UEA archive, and pad short series with NaN."""
    series, labels = [], []
    with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
        for split in "TRAIN", "TEST":
            n_before = len(series)
            for line in zipped.read(f"{name}_{split}.ts").decode("latin-1").split("\n"):
                if line.strip() and line[0] not in "@#%":
                    *channels, label = line.strip().replace("?", "nan").split(":")
                    series.append(np.array([c.split(",") for c in channels], float))
                    labels.append(label)
    width = max(x.shape[1] for x in series)
    X = np.full((len(series), len(series[0]), width), np.nan, np.float32)
    for padded, x in zip(X, series, strict=True):
        padded[:, : x.shape[1]] = x
    X = X[:, 0] if X.shape[1] == 1 else X
    y = np.unique(labels, return_inverse=True)[1]
    train, test = slice(n_before), slice(n_before, None)
    return {
        "X_train": X[train],
        "y_train": y[train],
        "X_test": X[test],
        "y_test": y[test],
    }


GITHUB = "https://raw.githubusercontent.com"
FASHION = f"{GITHUB}/zalandoresearch/fashion-mnist/master/data/fashion"
# A commit's files cannot change, so its hash serves as their checksum.
PLANT = (
    f"{GITHUB}/camaramm/tennessee-eastman-profBraatz/"
    "df23f0ae22127db9c1d954ba456788c4d4c5470d"
)
UCI = "https://archive.ics.uci.edu"
ARCENE = f"{UCI}/ml/machine-learning-databases/arcene"
# These archives are packed anew from time to time, so they have no checksums.
SERIES = "https://www.timeseriesclassification.com/aeon-toolkit"
SERIES_NAMES = {
    "adiac": "Adiac",
    "beef": "Beef",
    "chinatown": "Chinatown",
    "epilepsy": "Epilepsy",
    "ering": "ERing",
    "gunpoint": "GunPoint",
    "italy_power": "ItalyPowerDemand",
    "japanese_vowels": "JapaneseVowels",
    "pigcvp": "PigCVP",
    "plaid": "PLAID",
}

DATA_SETS = {
    "fashion_mnist": DataSet(
        fashion_mnist,
        [
            Source(f"{FASHION}/{name}-ubyte.gz", f"md5:{digest}")
            for name, digest in [
                ("train-images-idx3", "8d4fb7e6c68d591d4c3dfef9ec88bf0d"),
                ("train-labels-idx1", "25c81989df183df01b3e8a0aad5dffbe"),
                ("t10k-images-idx3", "bef4ecab320f06d8554ea6380940ec79"),
                ("t10k-labels-idx1", "bb300cfdad3c16e7a12a480ee83cd310"),
            ]
        ],
    ),
    "wordnet_glosses": DataSet(
        wordnet_glosses,
        [
            Source(
                "https://wordnetcode.princeton.edu/3.0/WNdb-3.0.tar.gz",
                "sha256:658b1ba191f5f98c2e9bae3e25c186013158f30ef779f191d2a44e5d25046dc8",
            )
        ],
    ),
    "sms_spam": DataSet(
        sms_spam,
        [
            Source(
                f"{UCI}/static/public/228/sms+spam+collection.zip",
                "sha256:1587ea43e58e82b14ff1f5425c88e17f8496bfcdb67a583dbff9eefaf9963ce3",
            )
        ],
    ),
    "orl": DataSet(
        orl,
        [
            Source(
                "https://www.cl.cam.ac.uk/Research/DTG/attarchive/pub/data/att_faces.zip",
                "sha256:509d763bd2276aa054d260d7f1000e8be212738134f2f83d8ff13bc2adf1c8ec",
            )
        ],
    ),
    "arcene": DataSet(
        arcene,
        [
            Source(f"{ARCENE}/ARCENE/arcene_train.data"),
            Source(f"{ARCENE}/ARCENE/arcene_valid.data"),
            Source(f"{ARCENE}/ARCENE/arcene_train.labels"),
            Source(f"{ARCENE}/arcene_valid.labels"),
        ],
    ),
    "tennessee_eastman": DataSet(
        tennessee_eastman,
        [Source(f"{PLANT}/d00.dat")]
        + [Source(f"{PLANT}/d{fault:02}_te.dat") for fault in range(22)],
    ),
    **{
        f"ucr_{key}": DataSet(
            partial(labelled_series, name), [Source(f"{SERIES}/{name}.zip")]
        )
        for key, name in SERIES_NAMES.items()
    },
}


def fetch(source: Source, folder: Path) -> bytes:
    """Return a source's checked content, downloading it unless it is in `folder`."""
    path = folder / source.url.rpartition("/")[2]
    if not path.exists():
        unfinished = path.with_name(f"{path.name}.part")
        try:
            with (
                urllib.request.urlopen(source.url, timeout=60) as response,
                unfinished.open("wb") as file,
            ):
                shutil.copyfileobj(response, file)
        except OSError as error:
            raise ValueError(
                f"Could not download {source.url} ({error}). Try again, or save that "
                f"file from a mirror as {path}."
            ) from error
        unfinished.rename(path)
    content = path.read_bytes()
    if source.checksum:
        algorithm, expected = source.checksum.split(":")
        found = hashlib.new(algorithm, content, usedforsecurity=False).hexdigest()
        if found != expected:
            raise ValueError(
                f"{path} has the {algorithm} sum {found}, not {expected}. Delete it to "
                "download it again."
            )
    return content


def build(folder: Path, data_sets: dict[str, DataSet]) -> list[str]:
    """Write each file that `folder` lacks, and return the names of those that fail."""
    (folder / "sources").mkdir(parents=True, exist_ok=True)
    failed = []
    for name, (convert, sources) in data_sets.items():
        path = folder / f"{name}.npz"
        try:
            if not path.exists():
                arrays = convert(*(fetch(s, folder / "sources") for s in sources))
                np.savez_compressed(folder / "unfinished.npz", **arrays)
                (folder / "unfinished.npz").rename(path)
            print(f"{path} is ready")
        except (ValueError, KeyError, zipfile.BadZipFile) as error:
            print(f"{name} failed: {error}", file=sys.stderr)
            failed.append(name)
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(DATA_SETS)}")
    options = parser.parse_args()
    if unknown := set(options.names) - set(DATA_SETS):
        parser.error(f"no data set {', '.join(unknown)}; see --help for the names")
    chosen = {name: DATA_SETS[name] for name in options.names or DATA_SETS}
    sys.exit(bool(build(options.folder, chosen)))
