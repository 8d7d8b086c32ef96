"""False alarms, detection and speed of CalibratedHotelling, beside other detectors.

Usage: python benchmarks/monitoring.py [--full] [section ...]

Every detector is asked for 1% false alarms. Rates are in percent. With --full,
"spectra" and "simulated" draw ten times as many histories, which takes ten minutes.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Self
from unittest import mock

import numpy as np
from harness import best_time, format_time, load, print_header, print_row, run_sections
from scipy import signal, stats
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import IsolationForest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import CalibratedHotelling, ProjectedHotelling
from sklearn_sketch.datasets import make_process

ALPHA = 0.01
IS_FULL = "--full" in sys.argv

# A run is some consecutive rows, and which of them count. A case is a history, the
# runs of good rows, and the runs of faulty ones.
Run = tuple[np.ndarray, np.ndarray | slice]
Case = tuple[np.ndarray, list[Run], list[Run]]
ALL = slice(None)


class PCAChart(BaseEstimator):
    """T² on the components that hold 90% of the variance, and SPE on the rest.

    Each has half of alpha. The textbook limits are the F law and Box's scaled
    chi-square. With `held_out`, the latter is matched to the scores of ten held-out
    blocks instead, for both statistics.
    """

    def __init__(self, held_out: bool = False) -> None:
        self.held_out = held_out

    def fit(self, X: np.ndarray, y: None = None) -> Self:
        n = len(X)
        self.scaler_ = make_pipeline(SimpleImputer(), StandardScaler()).fit(X)
        _, values, axes = np.linalg.svd(self.scaler_.transform(X), full_matrices=False)
        k = np.searchsorted(np.cumsum(values**2) / np.sum(values**2), 0.9) + 1
        self.axes_, self.variances_ = axes[:k], values[:k] ** 2 / (n - 1)
        if self.held_out:
            scores = []
            for block in np.array_split(np.arange(n), 10):
                near = np.arange(block[0] - n // 10, block[-1] + n // 10 + 1)
                other = PCAChart().fit(X[np.setdiff1d(np.arange(n), near)])
                scores.append(other.statistics(X[block]))
            self.limits_ = list(map(chi2_limit, np.vstack(scores).T))
        else:
            t2 = k * (n * n - 1) / (n * (n - k)) * stats.f.isf(ALPHA / 2, k, n - k)
            self.limits_ = [t2, chi2_limit(self.statistics(X)[:, 1])]
        return self

    def statistics(self, X: np.ndarray) -> np.ndarray:
        scaled = self.scaler_.transform(X)
        squares = (scaled @ self.axes_.T) ** 2
        spe = np.einsum("ij,ij->i", scaled, scaled) - squares.sum(axis=1)
        return np.column_stack([squares @ (1 / self.variances_), spe])

    def score_samples(self, X: np.ndarray) -> np.ndarray:
        return -(self.statistics(X) / self.limits_).max(axis=1)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return np.where(self.score_samples(X) < -1, -1, 1)


class AtResolution(BaseEstimator):
    """Our chart with another value of its constant."""

    def __init__(self, chart: CalibratedHotelling, resolution: float = 1e-6) -> None:
        self.chart, self.resolution = chart, resolution

    def fit(self, X: np.ndarray) -> CalibratedHotelling:
        with mock.patch("sklearn_sketch.monitoring._model.RESOLUTION", self.resolution):
            return self.chart.fit(X)


def chi2_limit(scores: np.ndarray) -> float:
    mean, variance = scores.mean(), max(scores.var(), 1e-300)
    return variance / (2 * mean) * stats.chi2.isf(ALPHA / 2, 2 * mean**2 / variance)


def calibrated(**options: object) -> CalibratedHotelling:
    return CalibratedHotelling(alpha=ALPHA, **options)


def gaussian_chart() -> ProjectedHotelling:
    return ProjectedHotelling(alpha=ALPHA, random_state=0)


PEERS = {
    "scaled ProjectedHotelling": make_pipeline(
        SimpleImputer(), StandardScaler(), gaussian_chart()
    ),
    "PCA": PCAChart(),
    "PCA, held-out limits": PCAChart(held_out=True),
    "IsolationForest": IsolationForest(contamination=ALPHA, random_state=0),
}


def alarms_on(detector: BaseEstimator, runs: list[Run]) -> list[bool]:
    return [x for rows, counted in runs for x in detector.predict(rows)[counted] == -1]


def rates(
    detector: BaseEstimator, cases: list[Case], f1: bool = False, pool: bool = True
) -> str:
    """Write "false alarms / detection": of all cases' rows, or the mean over cases."""
    false, caught = [], []
    for history, good, faulty in cases:
        fitted = clone(detector).fit(history)
        for found, runs in (false, good), (caught, faulty):
            alarms = alarms_on(fitted, runs)
            found += alarms if pool else [np.mean(alarms)]
    text = f"{100 * np.mean(false):.1f}"
    if caught:
        text += f" / {100 * np.mean(caught):.1f}"
    if f1:
        text += f"; F1 {2 * sum(caught) / (sum(caught) + sum(false) + len(caught)):.2f}"
    return text


def compare(
    name: str, cases: Iterable[Case], *variants: dict[str, object], **how: bool
) -> None:
    """Print a row for our chart with each set of options; the rest go in the first."""
    cases = list(cases)
    others = [
        rates(x, cases, **how) for x in (calibrated(n_neighbors=5), *PEERS.values())
    ]
    for options in variants or [{}]:
        label = ", ".join([name, *(f"{k}={v}" for k, v in options.items())])
        ours = calibrated(**options), AtResolution(calibrated(**options))
        print_row(label, *(rates(chart, cases, **how) for chart in ours), *others)
        others = [""] * len(others)


def start_table(title: str) -> None:
    columns = ["history", "calibrated", "no resolution", "n_neighbors=5"]
    print_header(f"{title}: false alarms / detection", [*columns, *PEERS])


def labelled(history: np.ndarray, new: np.ndarray, labels: np.ndarray) -> Case:
    return history, [(new, labels == 0)], [(new, labels > 0)]


def plant_case(data: dict, history: np.ndarray, gaps: float = 0) -> Case:
    normal, *faults = with_gaps(data["test"], gaps)
    return history, [(normal, ALL)], [(run, slice(160, None)) for run in faults]


def whole_plants() -> dict[str, list[Case]]:
    """Return the sets with labelled faults and a long history."""
    sets = {}
    if data := load("batadal"):
        sets["water network"] = [labelled(data["train"], data["test"], data["attack"])]
    if data := load("asd_servers"):
        sets["servers"] = [
            labelled(
                data["train"][data["train_machine"] == machine],
                data["test"][data["test_machine"] == machine],
                data["anomaly"][data["test_machine"] == machine],
            )
            for machine in np.unique(data["train_machine"])
        ]
    if data := load("tennessee_eastman"):
        sets["plant"] = [plant_case(data, data["train"])]
    return sets


def networks() -> None:
    start_table("BATADAL, and the mean over 12 application servers")
    for name, cases in whole_plants().items():
        if name != "plant":
            compare(name, cases, {}, {"lags": "auto"}, pool=False)


def same_rate() -> None:
    """Give each peer the limit that matches our false alarms on the good test rows."""
    peers = {name: PEERS[name] for name in ("PCA, held-out limits", "IsolationForest")}
    print_header(
        "Detection at our false-alarm rate",
        ["set", "false alarms", "calibrated", *peers],
    )
    for name, cases in whole_plants().items():
        found = []
        for history, *parts in cases:
            chart = calibrated().fit(history)
            found.append([np.mean(alarms_on(chart, runs)) for runs in parts])
            for peer in peers.values():
                score = clone(peer).fit(history).score_samples
                good, faulty = (
                    np.concatenate([score(rows)[counted] for rows, counted in runs])
                    for runs in parts
                )
                found[-1].append(np.mean(faulty < np.quantile(good, found[-1][0])))
        print_row(name, *(f"{100 * x:.1f}" for x in np.mean(found, axis=0)))


def resolution() -> None:
    sets = whole_plants()
    print_header("The resolution: false alarms / detection", ["resolution", *sets])
    for value in 1e-6, 0.05, 0.07, 0.085, 0.1, 0.12, 0.2:
        chart = AtResolution(calibrated(), value)
        print_row(value, *(rates(chart, cases, pool=False) for cases in sets.values()))


def blame() -> None:
    if not (data := load("tennessee_eastman")):
        return
    print_header("One plant sensor jumps", ["standard deviations", "named", "alarms"])
    chart, steps = calibrated().fit(data["train"]), np.diag(data["train"].std(axis=0))
    for size in 3, 5, 10:
        rows = (data["test"][0, ::5, None] + size * steps).reshape(-1, len(steps))
        named = chart.contributions(rows).argmax(axis=1).reshape(-1, len(steps))
        shares = (
            np.mean(named == np.arange(len(steps))),
            np.mean(chart.predict(rows) < 0),
        )
        print_row(size, *(f"{100 * share:.1f}" for share in shares))


def faults() -> None:
    """Made-up faults that a plain T² misses, and one that the resolution costs."""
    rng, good = np.random.default_rng(0), slice(1000, None)
    noise, time = rng.normal(size=(3000, 6)), np.arange(3000)[:, None]
    flows = 100 + 10 * noise[:, :3]
    balance = np.column_stack([flows, flows.sum(axis=1)])
    modes, alike = noise + 40 * (time // 50 % 2), noise[:, :1] + 0.02 * noise[:, 1:]
    start_table("Made-up faults")
    for name, X, faulty in [
        ("an exact balance breaks by 10%", balance, balance * [1, 1, 1, 0.9]),
        ("an exact balance breaks by 2%", balance, balance * [1, 1, 1, 0.98]),
        ("a machine hangs between two modes", modes, noise + 20),
        (
            "one of five like sensors is 0.2 deviations off",
            alike,
            alike + 0.2 * np.eye(5)[0],
        ),
    ]:
        compare(name, [(X[:1000], [(X, good)], [(faulty, good)])])


def lost_rows() -> None:
    if not (data := load("tennessee_eastman")):
        return
    print_header("The plant with lags='auto', and rows lost", ["lost", "calibrated"])
    for share in 0, 0.1, 0.3:
        kept = np.random.default_rng(0).random(960) >= share
        normal, *others = np.where(kept[:, None], data["test"], np.nan)
        faulty = [(run, kept & (np.arange(960) >= 160)) for run in others]
        case = data["train"], [(normal, kept)], faulty
        print_row(f"{share:.0%}", rates(calibrated(lags="auto"), [case]))


def with_gaps(X: np.ndarray, share: float) -> np.ndarray:
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


def plant() -> None:
    if not (data := load("tennessee_eastman")):
        return

    case = partial(plant_case, data)
    start_table("Tennessee Eastman, all 21 faults")
    train, lags = data["train"], {"lags": "auto"}
    compare("500 rows", [case(train)], {}, lags, lags | {"smoothing": 0.3})
    compare("500 rows, 5% of new values missing", [case(train, 0.05)], {}, lags)
    compare("500 rows with 5% missing", [case(with_gaps(train, 0.05))])
    for n in 100, 40:
        windows = (case(train[i : i + n]) for i in range(0, 401, 100))
        compare(f"{n} consecutive rows", windows, {}, lags)


def pump() -> None:
    if not (data := load("skab")):
        return
    cases = []
    for run in np.unique(data["run"]):
        history, new = np.split(data["X"][data["run"] == run], [400])
        cases.append(labelled(history, new, data["anomaly"][data["run"] == run][400:]))
    start_table("SKAB, 34 runs")
    lags = {"lags": "auto"}
    compare("400 rows", cases, {}, lags, lags | {"smoothing": 0.3}, f1=True)


def draws(full: int) -> int:
    return full if IS_FULL else full // 10


def random_histories(
    X: np.ndarray, n_rows: int, n_draws: int, faulty: np.ndarray | None = None
) -> Iterable[Case]:
    rng = np.random.default_rng(0)
    for _ in range(n_draws):
        history, others = np.split(rng.permutation(X), [n_rows])
        yield history, [(others, ALL)], [] if faulty is None else [(faulty, ALL)]


def spectra() -> None:
    if not (octane := load("nir_octane")):
        return
    start_table("Spectra, random histories")
    X, adulterated = octane["X"], octane["outlier"].astype(bool)
    compare(
        "gasoline, 25 x 226",
        random_histories(X[~adulterated], 25, draws(300), X[adulterated]),
    )
    compare(
        "tablets, 100 x 650",
        random_histories(load("tablet_spectra")["X"], 100, draws(30)),
    )
    arcene = load("arcene")
    classes = (
        arcene["X"][arcene["y"] == y].astype(float) for y in np.unique(arcene["y"])
    )
    cases = (case for X in classes for case in random_histories(X, 50, draws(15)))
    compare("Arcene, 50 x 10000 of one class", cases)


def stocks() -> None:
    if not (data := load("stocks_ftse100")):
        return
    returns = np.diff(np.log(data["prices"]), axis=0)
    years = np.split(returns, range(250, len(returns), 250))[:-1]
    start_table("FTSE 100 daily returns")
    cases = ((a, [(b, ALL)], []) for a, b in pairwise(years))
    compare("a year, then the next", cases)


def student(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return X / np.sqrt(rng.chisquare(5, (len(X), 1)) / 5)


def autoregressive(
    memory: float, X: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    X[1:] *= (1 - memory**2) ** 0.5  # unit variance from the first row
    return signal.lfilter([1], [1, -memory], X, axis=0)


def simulated() -> None:
    """Half the histories have independent sensors, and half correlated ones.

    The fault adds 2 to a tenth of the sensors, and lasts.
    """
    kinds: list[tuple[str, Callable, int | str]] = [
        ("Gaussian", lambda X, rng: X, 0),
        ("t(5)", student, 0),
        ("AR(0.5)", partial(autoregressive, 0.5), 0),
        ("AR(0.5), lags", partial(autoregressive, 0.5), "auto"),
        ("AR(0.9), lags", partial(autoregressive, 0.9), "auto"),
    ]
    others = {
        "ProjectedHotelling": gaussian_chart(),
        "averaged": gaussian_chart().set_params(projection="averaged"),
        "PCA": PEERS["PCA"],
    }
    print_header(
        "Simulated: false alarms ± standard error / detection",
        ["history", "rows", "calibrated", *others],
    )
    for n, d, n_histories in (20, 100, 200), (100, 300, 30), (500, 52, 60):
        n_histories = draws(n_histories)
        for name, alter, lags in kinds:
            rng = np.random.default_rng([n, d])
            detectors = [calibrated(lags=lags), *others.values()]
            found = np.empty((len(detectors), 2, n_histories))
            for i in range(n_histories):
                covariance = ["identity", "compound"][i % 2]
                X = make_process(n + 500, d, covariance=covariance, random_state=rng)
                history, new = np.split(alter(X, rng), [n])
                faulty = new + 2 * (np.arange(d) < d // 10)
                for row, detector in zip(found, detectors, strict=True):
                    detector.fit(history)
                    row[:, i] = [
                        np.mean(detector.predict(x) < 0) for x in (new, faulty)
                    ]
            cells = (
                f"{false.mean():.1f} ± {stats.sem(false):.1f} / {caught.mean():.0f}"
                for false, caught in 100 * found
            )
            print_row(f"{n} x {d}", name, *cells)


def speed() -> None:
    print_header("Time", ["history", "detector", "fit", "row in a batch", "row alone"])
    for n, d, n_new in (500, 52, 20_000), (100, 5000, 1000):
        history, new = np.split(make_process(n + n_new, d, random_state=0), [n])
        gaps = with_gaps(new, 0.05)
        for name, detector, rows in [
            ("calibrated", calibrated(), new),
            ("calibrated, 5% missing", calibrated(), gaps),
            (
                "calibrated, lags, smoothing",
                calibrated(lags="auto", smoothing=0.3),
                new,
            ),
            ("calibrated, n_neighbors=5", calibrated(n_neighbors=5), new),
            ("ProjectedHotelling", gaussian_chart(), new),
            ("PCA", PEERS["PCA"], new),
            ("IsolationForest", PEERS["IsolationForest"], new),
        ]:
            fit = best_time(partial(detector.fit, history), 0.1, 2)
            batch = best_time(partial(detector.predict, rows), 0.1, 2) / n_new
            ours = isinstance(detector, CalibratedHotelling)
            live = detector.monitor if ours else detector.predict
            alone = best_time(partial(live, rows[:1]), 0.05)
            print_row(f"{n} x {d}", name, *map(format_time, (fit, batch, alone)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # Many of these histories are meant to be hard.
    if IS_FULL:
        sys.argv.remove("--full")
    real = plant, networks, pump, spectra, stocks, same_rate, resolution
    run_sections(*real, blame, lost_rows, faults, simulated, speed)
