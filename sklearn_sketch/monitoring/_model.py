"""The steps from raw readings to T² in CalibratedHotelling, and their fit.

A row is centred, loses what each sensor's past predicts, is scaled, has its gaps
filled, and is smoothed. One of ProjectedHotelling's statistics then scores it.
"""

from typing import Literal, NamedTuple

import numpy as np

from .._core import autoregression
from .._core.norms import SMALLEST
from .._core.random import subkey
from ._averaging import average_weights, ridge_weights
from ._blame import Blame
from ._constant_sensors import rounding_error
from ._gaps import fill_gaps, fill_history
from ._history import History, require_squarable, summarize
from ._laws import mean_t2
from ._sequence import Past, no_past, prediction_errors, smooth, smooth_runs
from ._sizing import auto_size, largest_averaged_size
from ._statistics import Averaged, Fixed, Fresh, Projection, whitened_projection

MIN_READINGS = 4
"""A sensor with fewer usable values is left out: its spread cannot be estimated."""

WILD = 1e6
"""A reading this many standard deviations out is "wild": a code such as 9.97e36.

Its row is an alarm, but it must not serve as the past of later rows.
"""

# A residual below this share of its sensor's spread is the error of the fit itself:
# the sensor is a counter or a clock, which its past predicts exactly.
_PREDICTED_EXACTLY = 1e-6

RESOLUTION = 0.1
"""No relation between sensors is trusted to less than this share of their spreads.

A tighter one would turn rounding, or a little wear, into an alarm. To see what other
values do on real plants, run ``python benchmarks/monitoring.py resolution``.
"""


class Settings(NamedTuple):
    """The estimator's parameters, checked and with `lags` resolved."""

    n_components: int | Literal["auto"]
    alpha: float
    projection: Projection
    standardize: bool
    lags: int
    smoothing: float
    n_neighbors: int
    """0 for no alarm on the distance."""
    key: int


class Model(NamedTuple):
    """One fitted chart. Its arrays cover only the sensors in `columns`."""

    columns: np.ndarray
    """The sensors that varied in the history."""
    center: np.ndarray
    spread: np.ndarray
    """Standard deviation of the readings; one for all without `standardize`."""
    coefficients: np.ndarray
    """They predict each sensor from its own past; of shape (lags, sensors)."""
    residual_mean: np.ndarray
    scale: np.ndarray
    """Divides the residuals, so that the smoothed ones have unit variance."""
    smoothing: float
    projection: Projection
    n_components: int
    axes: np.ndarray
    axis_spreads: np.ndarray
    weights: np.ndarray
    """The axes' weights in the "averaged" T². Every projection fills gaps by them."""
    components: np.ndarray
    """The "fixed" projection; empty for the others."""
    key: int
    gaussian_mean: float
    """The mean T² of new Gaussian rows, by which two charts' scores are compared."""
    blame: tuple | None = None
    """The fields of a `Blame`; None in a chart that was stored in format 2."""

    @property
    def skips_lost_rows(self) -> bool:
        """Whether dates count, and empty rows are bridged; in format 2, neither."""
        return self.is_sequential and self.blame is not None

    @property
    def statistic(self) -> Fixed | Fresh | Averaged:
        """The T² of prepared rows."""
        origin = np.zeros(len(self.columns))
        if self.projection == "fixed":
            return Fixed(origin, self.components)
        if self.projection == "averaged":
            return Averaged(origin, self.axes, self.weights)
        return Fresh(origin, self.axes, self.axis_spreads, self.n_components, self.key)

    @property
    def steady_statistic(self) -> Fixed | Averaged:
        """The statistic, or the mean of "fresh", which a correction would redraw."""
        if isinstance(statistic := self.statistic, Fresh):
            return Averaged(statistic.mean, self.axes, self.weights)
        return statistic

    @property
    def is_sequential(self) -> bool:
        """Whether a row's score depends on the rows before it."""
        return len(self.coefficients) > 0 or self.smoothing < 1

    def no_past(self) -> Past:
        """Return the state before the first row."""
        return no_past(*self.coefficients.shape)

    def prepare(
        self, rows: np.ndarray, past: Past, n_lost: np.ndarray | int = 0
    ) -> "Prepared":
        """Turn raw rows, in order of time, into the rows that the statistic scores.

        `n_lost` counts the steps without a row before each one.
        """
        readings = np.subtract(rows[:, self.columns], self.center, dtype=np.float64)
        wild = np.abs(readings) > WILD * self.spread
        wild_shares = None
        if wild.any():
            wild_shares = np.where(wild, readings / self.spread, 0) ** 2
            readings[wild] = np.nan
        if self.is_sequential:
            return self._prepare_sequence(readings, wild_shares, past, n_lost)
        readings -= self.residual_mean
        readings /= self.scale
        filled = fill_gaps(readings, self.axes, self.weights)
        return Prepared(filled, wild_shares, np.isnan(readings), past)

    def _prepare_sequence(
        self,
        readings: np.ndarray,
        wild_shares: np.ndarray | None,
        past: Past,
        n_lost: np.ndarray | int,
    ) -> "Prepared":
        rows, gaps = np.zeros(readings.shape), np.ones(readings.shape, bool)
        times = (np.ones(len(readings), np.int64) + n_lost).cumsum()
        now, last = times[-1], past.smoothed
        present: slice | np.ndarray = slice(None)
        if self.skips_lost_rows and np.isnan(readings[:, 0]).any():
            present = ~np.isnan(readings).all(axis=1)
        readings = np.concatenate([past.readings, readings[present]])
        times = np.concatenate([past.times, times[present]])
        if n_new := len(times) - len(past.times):
            errors = prediction_errors(
                readings,
                times,
                self.coefficients,
                self.residual_mean,
                self.scale,
                self.spread,
            )
            gaps[present] = np.isnan(errors)
            errors = fill_gaps(errors, self.axes, self.weights)
            waits = times[-n_new:] - times[-n_new - 1 : -1]
            rows[present] = errors = smooth_runs(errors, waits, self.smoothing, last)
            last = errors[-1].copy()
        past = Past(readings[n_new:].copy(), last, times[n_new:] - now)
        return Prepared(rows, wild_shares, gaps, past)

    def t2(self, prepared: "Prepared") -> np.ndarray:
        """Return each row's T²."""
        t2 = self.statistic.t2(prepared.rows)
        if prepared.wild_shares is not None:
            t2 += prepared.wild_shares.sum(axis=1)
        return t2

    def contributions(self, prepared: "Prepared", n_features: int) -> np.ndarray:
        """Return the share of T² of every sensor; 0 for those that were left out."""
        shares = np.zeros((len(prepared.rows), n_features))
        statistic, rows = self.statistic, prepared.rows
        if self.blame is None:
            shares[:, self.columns] = statistic.terms(rows)
        else:
            shares[:, self.columns] = Blame(*self.blame).shares(
                self.steady_statistic, rows, statistic.t2(rows), prepared.gaps
            )
        if prepared.wild_shares is not None:
            shares[:, self.columns] += prepared.wild_shares
        return shares


class Prepared(NamedTuple):
    """Rows that are ready to be scored."""

    rows: np.ndarray
    wild_shares: np.ndarray | None
    """The squared size of each wild reading, if there are any."""
    gaps: np.ndarray
    """Which values had to be filled."""
    past: Past
    """The state after the last row."""

    @property
    def known(self) -> np.ndarray:
        """The share of each row's values that did not have to be filled."""
        return 1 - self.gaps.mean(axis=1)


class NothingToFitError(ValueError):
    """No sensor has enough values that differ."""


def fit_model(runs: list[np.ndarray], settings: Settings) -> tuple[Model, History]:
    """Fit on runs of consecutive raw rows; also return the prepared rows' summary."""
    dtype = runs[0].dtype
    columns, center, spread = _varying_sensors(np.vstack(runs))
    runs = [np.subtract(run[:, columns], center, dtype=np.float64) for run in runs]
    coefficients = _fit_past(runs, settings.lags)
    rows = np.vstack([autoregression.residuals(run, coefficients) for run in runs])

    usable = np.count_nonzero(~np.isnan(rows), axis=0) >= MIN_READINGS
    if not usable.all():
        columns, center, spread = columns[usable], center[usable], spread[usable]
        coefficients, rows = coefficients[:, usable], rows[:, usable]
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(columns):
        raise NothingToFitError

    rounding = rounding_error(np.abs(center) + spread, dtype) / 4
    residual_mean, scale = _mean_and_spread(rows)
    exact = scale < _PREDICTED_EXACTLY * spread
    if exact.all():
        raise NothingToFitError
    if exact.any():  # Such a sensor is judged against its usual step.
        steps = np.vstack([np.diff(run[:, usable][:, exact], axis=0) for run in runs])
        step = np.sqrt(np.nanmean(steps**2, axis=0))
        scale[exact] = np.maximum(step, _PREDICTED_EXACTLY * spread[exact])
    rows -= residual_mean
    rows /= scale
    rows[:, exact] = 0
    rows = fill_history(rows, settings.alpha)
    shift = rows.mean(axis=0)  # Not zero where gaps were filled.
    residual_mean = residual_mean + shift * scale
    rows = smooth(rows - shift, settings.smoothing, np.zeros(len(columns)))

    if settings.standardize:
        rescale = np.where(exact, 1, rows.std(axis=0, ddof=1))
    else:
        rescale, spread = 1 / scale, np.full_like(spread, spread.max())
    rows /= rescale
    variances = np.where(exact, rescale**-2.0, rows.var(axis=0, ddof=1))
    scale = scale * rescale
    history = summarize(rows, assume_centered=False, rounding=rounding / scale)
    k, projection = _size_and_projection(history, settings)
    weights, resolved = _resolve(history, variances, k, projection)
    # The mean T² of the history's own rows: k, less what `RESOLUTION` has taken.
    freedom = min(k, weights[:-1] @ history.spreads**2)
    model = Model(
        columns=columns,
        center=center,
        spread=spread,
        coefficients=coefficients,
        residual_mean=residual_mean,
        scale=scale,
        smoothing=settings.smoothing,
        projection=projection,
        n_components=k,
        axes=history.axes,
        axis_spreads=resolved.spreads,
        weights=weights,
        components=(
            whitened_projection(resolved, k, settings.key)
            if projection == "fixed"
            else np.empty((0, len(columns)))
        ),
        key=subkey(settings.key, "fresh"),
        gaussian_mean=mean_t2(freedom, history.size),
    )
    blame = Blame.of(model.steady_statistic, variances)
    return model._replace(blame=tuple(blame)), history


def _resolve(
    history: History, variances: np.ndarray, k: int, projection: Projection
) -> tuple[np.ndarray, History]:
    """Return the axes' weights, as far as `RESOLUTION` allows, and spreads to match.

    `variances` are the sensors' own.
    """
    rank, n_sensors = history.axes.shape
    is_drawn = projection == "averaged" and k < rank
    weights = (average_weights if is_drawn else ridge_weights)(history, k)
    floors = RESOLUTION**2 * (history.axes**2 @ variances)
    # A small projection gives a narrow axis little weight anyway, and stays as it is.
    too_heavy = weights[:-1] > 1 / floors
    weights[:-1][too_heavy] = 1 / floors[too_heavy]
    spreads = np.where(too_heavy, floors**0.5, history.spreads)
    if rank < n_sensors:
        off_axes = np.maximum(0, 1 - np.sum(history.axes**2, axis=0))
        largest = 1 / (RESOLUTION**2 * np.average(variances, weights=off_axes))
        # With every axis of the process kept, what lies off them are exact relations.
        is_exact = k == rank and history.spans_the_process
        weights[-1] = largest if is_exact else min(weights[-1], largest)
    return weights, history._replace(spreads=spreads)


def _varying_sensors(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns that vary beyond rounding, with their means and spreads."""
    high = np.fmax.reduce(rows, axis=0).astype(np.float64)
    low = np.fmin.reduce(rows, axis=0).astype(np.float64)
    require_squarable(np.maximum(high, -low))
    columns = np.flatnonzero(high - low > rounding_error(high, rows.dtype) + SMALLEST)
    return columns, *_mean_and_spread(rows[:, columns])


def _mean_and_spread(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = ~np.isnan(rows)
    mean = rows.mean(axis=0, dtype=np.float64, where=known)
    return mean, np.sqrt(np.mean((rows - mean) ** 2, axis=0, where=known))


def _fit_past(runs: list[np.ndarray], lags: int) -> np.ndarray:
    if not lags:
        return np.empty((0, runs[0].shape[1]))
    moments = np.sum([autoregression.lag_moments(run, lags) for run in runs], axis=0)
    coefficients = autoregression.solve_coefficients(moments)
    n_rows = sum(np.count_nonzero(~np.isnan(run).all(axis=1)) for run in runs)
    return autoregression.correct_bias(coefficients, int(n_rows))


def _size_and_projection(
    history: History, settings: Settings
) -> tuple[int, Projection]:
    """Take the size asked for, or the largest below it that this history can bear."""
    rank, projection = len(history.axes), settings.projection
    if settings.n_components == "auto":
        k = auto_size(history, "auto", settings.alpha)
    else:
        k = min(int(settings.n_components), rank)
    k = min(k, history.size.dof - 2)  # With more, T² has no mean.
    if k == history.axes.shape[1]:
        return k, "fixed"  # All projections agree.
    if k == rank and history.spans_the_process:
        return k, "averaged"  # They agree but for the exact relations, which it sees.
    if projection != "averaged":
        return k, projection
    largest = largest_averaged_size(history)
    return (min(k, largest), "averaged") if largest > 0 else (k, "fixed")
