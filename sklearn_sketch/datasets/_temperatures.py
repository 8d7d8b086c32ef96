"""Nineteen years of monthly temperatures."""

from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch


def load_temperatures() -> Bunch:
    """Load the monthly mean temperatures of Belo Horizonte, Brazil, from 1986 to 2004.

    The figures are from the city's standard weather station, as tabulated by
    H. S. Silva (Universidade Federal de Campina Grande, 2014).

    Returns
    -------
    temperatures : Bunch
        With these attributes:

        data : ndarray of shape (19, 12)
            Degrees Celsius, one row for each year.
        years : ndarray of shape (19,)
            The year of each row.
        feature_names : list of str
            The month of each column.

    Examples
    --------
    >>> from sklearn_sketch.datasets import load_temperatures
    >>> temperatures = load_temperatures()
    >>> print(temperatures.years[1], temperatures.data[1].mean().round(2))
    1987 22.49
    """
    source = files("sklearn_sketch.datasets") / "belo_horizonte_temperatures.csv"
    header, *lines = source.read_text(encoding="ascii").splitlines()
    table = np.loadtxt(lines, delimiter=",")
    return Bunch(
        data=table[:, 1:].copy(),
        years=table[:, 0].astype(int),
        feature_names=header.split(",")[1:],
    )
