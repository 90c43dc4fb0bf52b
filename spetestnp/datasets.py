"""Example data, read from disk."""

from pathlib import Path as _Path

import pandas as _pd

__all__ = ["load_cpssw8"]


def load_cpssw8() -> _pd.DataFrame:
    """Load 61,395 workers from the US Current Population Survey.

    These are the data CPSSW8 of the R package AER, prepared for Stock and Watson (2007).

    Returns
    -------
    pandas.DataFrame
        ``earnings`` (dollars an hour), ``age`` and ``education`` (years), and the
        categoricals ``gender`` and ``region``, with their levels in R's order.

    Examples
    --------
    >>> from spetestnp.datasets import load_cpssw8
    >>> load_cpssw8().shape
    (61395, 5)
    """
    package = _Path(__file__).parent
    # A wheel carries the file inside the package; a checkout keeps it beside the package.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "data"
    levels = {
        "gender": _pd.CategoricalDtype(["male", "female"]),
        "region": _pd.CategoricalDtype(["Northeast", "Midwest", "South", "West"]),
    }
    return _pd.read_csv(folder / "cpssw8.csv", dtype=levels)
