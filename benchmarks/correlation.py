"""StreamCCA: its speed against refitting, its solvers' precision, its tests' level.

Run ``python benchmarks/correlation.py [section ...]``; by default all sections run.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from unittest.mock import patch

import numpy as np
from harness import (
    PAUSE,
    best_time,
    format_time,
    load,
    print_header,
    print_row,
    run_sections,
)
from scipy import linalg, signal, stats
from statsmodels.multivariate.cancorr import CanCorr

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import _p_values
from sklearn_sketch.datasets import make_coupled_streams
from sklearn_sketch.exceptions import GuaranteeWarning

WINDOW, BATCH, PAIRS = 8192, 64, 3
SIGNAL = (0.9, 0.8, 0.7)
N_TRIALS = 300
N_HARD_TRIALS = 160

Pair = tuple[np.ndarray, np.ndarray]


def numpy_refit(X: np.ndarray, y: np.ndarray) -> tuple:
    p = X.shape[1]
    cov = np.cov(X, y, rowvar=False)
    x_factor = np.linalg.cholesky(cov[:p, :p])
    y_factor = np.linalg.cholesky(cov[p:, p:])
    cross = np.linalg.solve(y_factor, np.linalg.solve(x_factor, cov[:p, p:]).T)
    squares, vectors = np.linalg.eigh(cross.T @ cross)
    top = vectors[:, -PAIRS:]
    x_weights = np.linalg.solve(x_factor.T, top)
    return squares[-PAIRS:] ** 0.5, x_weights, np.linalg.solve(y_factor.T, cross @ top)


def scipy_refit(X: np.ndarray, y: np.ndarray) -> tuple:
    """The same, tuned: triangular solves, three eigenvectors, one BLAS."""
    p = X.shape[1]
    rows = np.hstack([X, y])
    rows -= rows.mean(axis=0)
    cov = linalg.blas.dsyrk(1.0, rows.T, lower=True)
    x_factor = linalg.cholesky(cov[:p, :p], lower=True)
    y_factor = linalg.cholesky(cov[p:, p:], lower=True)
    half = linalg.solve_triangular(x_factor, cov[p:, :p].T, lower=True)
    cross = linalg.solve_triangular(y_factor, half.T, lower=True)
    gram = linalg.blas.dsyrk(1.0, cross, trans=True, lower=True)
    return linalg.eigh(gram, subset_by_index=(p - PAIRS, p - 1))


def precision(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """One minus the RMS relative error of the squared correlations, at each time."""
    return 1 - np.sqrt((((found / exact) ** 2 - 1) ** 2).mean(axis=-1))


def replay(
    X: np.ndarray,
    y: np.ndarray,
    batch: int,
    window: int = WINDOW,
    also: Sequence[str] = (),
    **options: object,
) -> tuple[float, np.ndarray, StreamCCA]:
    """Fit one window, then read after each batch; return the mean time of a batch."""
    cca = StreamCCA(PAIRS, window=window, random_state=0, **options)
    cca.fit(X[:window], y[:window])
    time.sleep(PAUSE)
    answers, began = [], time.perf_counter()
    for start in range(window, len(X), batch):
        cca.partial_fit(X[start : start + batch], y[start : start + batch])
        answers.append(cca.correlations_)
        for name in also:
            getattr(cca, name)
    return (time.perf_counter() - began) / len(answers), np.array(answers), cca


def refit() -> None:
    # Long enough to include the periodic fresh sums.
    X, y = make_coupled_streams(
        2 * WINDOW, 256, 512, correlations=SIGNAL, random_state=0
    )
    first = X[:WINDOW], y[:WINDOW]
    peers = {
        "CanCorr": best_time(lambda: CanCorr(*first)),
        "NumPy": best_time(lambda: numpy_refit(*first)),
        "tuned SciPy": best_time(lambda: scipy_refit(*first)),
    }
    print_header(
        f"An answer every {BATCH} rows, p = 256, q = 512",
        ["Method", "Time", *(f"Speed-up over {name}" for name in peers)],
    )
    times = {f"Refit, {name}": seconds for name, seconds in peers.items()}
    for solver in "exact", "sampled", "iterative":
        times[solver] = replay(X, y, BATCH, solver=solver)[0]
    times["exact, with p-values"] = replay(X, y, BATCH, also=["p_values_"])[0]
    times["exact, with lags"] = replay(
        *(s[: WINDOW + 16 * BATCH] for s in (X, y)), BATCH, lags="auto"
    )[0]
    for name, seconds in times.items():
        ratios = (f"{peer / seconds:.3g}" for peer in peers.values())
        print_row(name, format_time(seconds), *ratios)


def jump() -> None:
    # Over two windows the first pair fades and the last grows, so they all cross.
    ramp = np.clip(np.arange(3 * WINDOW) / WINDOW - 1, 0, 2)[:, None] / 2
    drift = (1 - ramp) * [0.9, 0.7, 0.4] + ramp * [0.4, 0.7, 0.9]
    X, y = make_coupled_streams(len(ramp), 256, 512, correlations=drift, random_state=0)
    peer = best_time(lambda: numpy_refit(X[:WINDOW], y[:WINDOW]))
    print_header(
        f"Row by row on a drifting stream; a NumPy refit takes {format_time(peer)}",
        ["jump", "Time a row", "Speed-up", "Solves", "Least precision"],
    )
    for factor in 0.02, 0.04:
        seconds, answers, cca = replay(X, y, 1, jump=factor)
        # An answer is stalest on the row before it is replaced.
        stalest = np.flatnonzero(np.diff(answers[:, 0])) + 1
        judge, exact = StreamCCA(PAIRS, window=WINDOW), []
        for start, stop in zip([0, *stalest + WINDOW], stalest + WINDOW, strict=False):
            exact.append(judge.partial_fit(X[start:stop], y[start:stop]).correlations_)
        least = precision(answers[stalest - 1], np.array(exact)).min()
        speed = format_time(seconds), f"{peer / seconds:.0f}"
        print_row(factor, *speed, cca.n_solves_, f"{least:.4f}")


def compare_solvers(
    name: str, X: np.ndarray, y: np.ndarray, window: int, batch: int
) -> None:
    exact_time, exact, _ = replay(X, y, batch, window)
    print_row(name, "exact", format_time(exact_time), 1, 1, 1)
    for solver in "sampled", "iterative":
        seconds, found, _ = replay(X, y, batch, window, solver=solver)
        score = precision(found, exact)
        speed = format_time(seconds), f"{exact_time / seconds:.2f}"
        print_row(name, solver, *speed, f"{score.mean():.4f}", f"{score.min():.4f}")


def solvers() -> None:
    print_header(
        "Solvers: top 3 pairs after each batch",
        ["Streams", "Solver", "Time", "Speed-up", "Mean precision", "Least"],
    )
    for name, strengths in ("independent", ()), ("shared signal", SIGNAL):
        # Long enough to include a new factorisation by "iterative".
        X, y = make_coupled_streams(
            WINDOW + 32 * BATCH, 1024, 1024, correlations=strengths, random_state=0
        )
        compare_solvers(f"1024 + 1024, {name}", X, y, WINDOW, BATCH)
    if stocks := load("stocks_ftse100"):
        returns = np.nan_to_num(np.diff(np.log(stocks["prices"]), axis=0))
        compare_solvers("32 + 32 stocks", returns[:, :32], returns[:, 32:], 500, 5)


def window() -> None:
    print_header(
        "Time a row against the window, p = 32, q = 64",
        ["Window", "Single rows, never read", f"An answer every {BATCH} rows"],
    )
    for length in 1024, 8192, 65536:
        X, y = make_coupled_streams(length + 65536, 32, 64, random_state=0)
        read = replay(X, y, BATCH, length)[0] / BATCH
        cca = StreamCCA(window=length).fit(X[:length], y[:length])
        began = time.perf_counter()
        for row in range(length, len(X)):
            cca.partial_fit(X[row : row + 1], y[row : row + 1])
        unread = (time.perf_counter() - began) / 65536
        print_row(length, format_time(unread), format_time(read))


def accuracy() -> None:
    print_header(
        "First p-value on 1000 pairs of independent streams",
        ["p, q, rows", "Below 0.05", "Kolmogorov-Smirnov p", "Chi-squared below 0.05"],
    )
    for p, q, n in (3, 4, 500), (30, 34, 256), (60, 60, 240):
        ours, classic = [], []
        for seed in range(1000):
            streams = make_coupled_streams(n, p, q, correlations=[], random_state=seed)
            cca = StreamCCA(1).fit(*streams)
            ours.append(cca.p_values_[0])
            rows = np.corrcoef(*streams, rowvar=False)
            logs = [np.linalg.slogdet(b)[1] for b in (rows[:p, :p], rows[p:, p:], rows)]
            statistic = (n - 1 - (p + q + 1) / 2) * (logs[0] + logs[1] - logs[2])
            classic.append(stats.chi2.sf(statistic, p * q))
        rates = [np.mean(np.array(values) < 0.05) for values in (ours, classic)]
        uniform = stats.kstest(ours, "uniform").pvalue
        print_row(f"{p}, {q}, {n}", rates[0], f"{uniform:.2f}", rates[1])
    if views := load("mfeat"):
        # CanCorr refuses the view "fac", whose columns are collinear.
        gaps = []
        for a, b in combinations(["fou", "kar", "pix", "zer", "mor"], 2):
            X, y = views[a].astype(float), views[b].astype(float)
            theirs = CanCorr(X, y).cancorr
            gaps.append(
                abs(StreamCCA(len(theirs)).fit(X, y).correlations_ - theirs).max()
            )
        print(f"\nLargest gap to CanCorr over 10 pairs of mfeat views: {max(gaps):.1e}")


def with_memory(noise: np.ndarray, memory: float) -> np.ndarray:
    """Filter noise to an AR(1) series, and drop the 100 rows in which it settles."""
    return signal.lfilter([1], [1, -memory], noise, axis=0)[100:]


def pieces(
    rng: np.random.Generator,
    runs: Sequence[np.ndarray],
    n_rows: int,
    width: int | None = None,
    step: int = 1,
) -> Pair:
    """Take consecutive rows, from a multiple of `step`, of two different runs."""
    found = []
    for run in (runs[i] for i in rng.choice(len(runs), 2, replace=False)):
        start = step * rng.integers((len(run) - n_rows) // step + 1)
        columns = rng.choice(run.shape[1], width or run.shape[1], replace=False)
        found.append(run[start : start + n_rows, columns].astype(float))
    return found[0], found[1]


def independent_sources(
    rng: np.random.Generator,
) -> Iterator[tuple[str, Callable[[int], Pair]]]:
    """Yield names, and functions that draw two independent streams of a given width."""

    def simulated(memory: float, width: int) -> Pair:
        a, b = rng.normal(size=(2, 600, width))
        return with_memory(a, memory), with_memory(b, memory)

    def mixed(width: int) -> Pair:
        memories = np.linspace(0, 0.99, width)
        a, b = (
            np.transpose([with_memory(rng.normal(size=600), m) for m in memories])
            @ rng.normal(size=(width, width))
            for _ in range(2)
        )
        return a, b

    def held(width: int) -> Pair:
        a, b = np.repeat(rng.normal(size=(2, 100, width)), 5, axis=1)
        return a, b

    yield "Independent rows", partial(simulated, 0)
    yield "AR(0.5)", partial(simulated, 0.5)
    yield "AR(0.9)", partial(simulated, 0.9)
    yield "Random walks", partial(simulated, 1)
    yield "Mixtures of AR(0) to AR(0.99)", mixed
    yield "Each value held for 5 rows", held
    if stocks := load("stocks_ftse100"):
        prices = stocks["prices"][:5750]
        prices = np.log(prices[:, ~np.isnan(prices).any(axis=0)])
        yield (
            "Log prices of different years",
            partial(pieces, rng, np.split(prices, 23), 250),
        )
    if plant := load("tennessee_eastman"):
        normal = [plant["train"], plant["test"][0]]
        yield "Plant runs, 500 rows", partial(pieces, rng, normal, 500)
        yield "Plant runs, 160 rows", partial(pieces, rng, plant["test"][:, :160], 160)


def is_rejected(X: np.ndarray, y: np.ndarray, lags: int | str = 0) -> bool:
    with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
        return StreamCCA(1, lags=lags).fit(X, y).p_values_[0] <= 0.05


def level() -> None:
    print_header(
        f"Share of {N_TRIALS} independent pairs rejected at 5%",
        ["Streams", "5 + 5, no lags", "Differences", "lags='auto'", "1 + 1", "20 + 20"],
    )
    for name, draw in independent_sources(np.random.default_rng(0)):
        outcomes = [
            [
                is_rejected(X, y),
                is_rejected(np.diff(X, axis=0), np.diff(y, axis=0)),
                is_rejected(X, y, "auto"),
                is_rejected(*draw(1), "auto"),
                is_rejected(*draw(20), "auto"),
            ]
            for X, y in (draw(5) for _ in range(N_TRIALS))
        ]
        print_row(name, *(f"{share:.1%}" for share in np.mean(outcomes, axis=0)))


def power() -> None:
    print_header(
        f"Share of {N_TRIALS} coupled pairs of 500 rows found at 5%",
        ["Sensors", "Correlation", "Independent rows", "AR(0.9), lags='auto'", "Ratio"],
    )
    for width, strength in (1, 0.12), (5, 0.2), (20, 0.35):
        outcomes = []
        for seed in range(N_TRIALS):
            X, y = make_coupled_streams(
                600,
                width,
                width,
                correlations=[strength],
                n_carriers=1,
                random_state=seed,
            )
            slow = with_memory(X, 0.9), with_memory(y, 0.9)
            outcomes.append([is_rejected(X[100:], y[100:]), is_rejected(*slow, "auto")])
        plain, lagged = np.mean(outcomes, axis=0)
        shares = f"{plain:.1%}", f"{lagged:.1%}", f"{lagged / plain:.2f}"
        print_row(f"{width} + {width}", strength, *shares)


def hard_sources(
    rng: np.random.Generator,
) -> Iterator[tuple[str, Callable[[], Pair], dict]]:
    """Yield names, functions that draw two unrelated streams, and the settings."""

    def counts() -> Pair:
        a, b = rng.poisson(0.01, (2, 500, 5)).astype(float)
        return a, b

    def buildings() -> Pair:
        angles = np.pi * np.arange(720)[:, None] / 12 + rng.uniform(0, 7, (2, 1, 4))
        a, b = rng.normal(2 * np.sin(angles))
        return a, b

    auto = {"lags": "auto"}
    yield "Rare counts, 5 + 5, no lags", counts, {}
    yield "Daily sine, 30 days", buildings, auto
    yield "The same, period=24", buildings, auto | {"period": 24}
    if plant := load("tennessee_eastman"):
        # The normal run, and five with mild faults. The analysers stay in step.
        runs = plant["test"][[0, 3, 4, 9, 15, 19], 160:]
        for n_rows in 300, 500:
            draw = partial(pieces, rng, runs, n_rows, step=10)
            yield f"Plant, 52 + 52, {n_rows} rows", draw, auto
    if servers := load("asd_servers"):
        rows, machines = servers["train"], servers["train_machine"]
        runs = [rows[machines == i] for i in np.unique(machines)]
        for n_rows in 500, 2000:
            draw = partial(pieces, rng, runs, n_rows)
            yield f"Servers, 19 + 19, {n_rows} rows", draw, auto
        weeks = partial(pieces, rng, runs, 7 * 288, step=288)
        yield "Servers, 7 days from the same hour", weeks, auto
        yield "The same, period=288", weeks, auto | {"period": 288}
    if water := load("batadal"):
        months = partial(pieces, rng, np.split(water["train"][:8640], 12), 720)
        yield "Water network, 43 + 43, 30 days", months, auto
        yield "The same, period=24", months, auto | {"period": 24}


def with_shared_noise(rng: np.random.Generator, pair: Pair) -> Pair:
    """Add one noise to three sensors of each stream, at 0.4 times their usual step."""
    noise = 0.4 * rng.normal(size=(len(pair[0]), 1))
    for stream in pair:
        sizes = np.diff(stream, axis=0).std(axis=0)
        columns = rng.permutation(np.flatnonzero(sizes))[:3]
        stream[:, columns] += noise * sizes[columns]
    return pair


def judge_pairs(cca: StreamCCA, pairs: list[Pair]) -> list[str]:
    """Return the cells of `hard`, for unrelated pairs and then coupled ones."""
    outcomes, times = [], []
    for pair in pairs:
        with warnings.catch_warnings(record=True, action="always") as caught:
            began = time.process_time()
            is_found = cca.fit(*pair).p_values_[0] <= 0.05
            times.append(time.process_time() - began)
        outcomes.append([is_found, is_found and not caught])
    unrelated, coupled = np.split(np.array(outcomes), [N_HARD_TRIALS])
    shares = *unrelated.mean(axis=0), coupled[:, 0].mean()
    return [*(f"{share:.1%}" for share in shares), format_time(np.median(times))]


def hard() -> None:
    print_header(
        f"Share of {N_HARD_TRIALS} unrelated pairs, and of coupled ones, found at 5% "
        "(without the test against shifts)",
        ["Streams", "Unrelated", "With no warning", "Coupled", "CPU time"],
    )
    rng = np.random.default_rng(0)
    for name, draw, options in hard_sources(rng):
        pairs = [draw() for _ in range(N_HARD_TRIALS)]
        pairs += [with_shared_noise(rng, draw()) for _ in range(N_HARD_TRIALS // 4)]
        cells = judge_pairs(StreamCCA(1, **options), pairs)
        with patch.object(_p_values, "needs_shifts", return_value=False):
            without = judge_pairs(StreamCCA(1, **options), pairs)
        print_row(name, *map("{} ({})".format, cells, without))


def lagged_fit() -> None:
    print_header(
        "The price of lags in fit",
        ["Rows, p, q", "No lags", "lags='auto'", "With p-values"],
    )
    for shape in (500, 5, 5), (100_000, 20, 30), (8192, 128, 256):
        X, y = make_coupled_streams(*shape, n_carriers=1, random_state=0)
        times = (best_time(partial(StreamCCA(lags=n).fit, X, y)) for n in (0, "auto"))
        cca = StreamCCA(lags="auto")
        tested = best_time(lambda: cca.fit(X, y).p_values_)  # noqa: B023
        print_row(shape, *map(format_time, [*times, tested]))


if __name__ == "__main__":
    run_sections(refit, jump, solvers, window, lagged_fit, accuracy, level, power, hard)
