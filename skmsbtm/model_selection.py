"""scikit-learn's searches and cross-validation on labelled fields."""

from ._data.selection import paired_steps
from ._utils.optional import require
from ._utils.typing import Fields

__all__ = ["by_step"]


def by_step(X: Fields, y: Fields) -> tuple[Fields, Fields]:
    """Pair the time steps of both sides, so that scikit-learn can count and split them.

    scikit-learn takes a Dataset's length for its number of samples, but that is its number of
    variables. The results have ``shape = (n_steps,)`` instead, and are indexed by step. Indexing
    `y` selects steps. Indexing `X` keeps the whole record, because the lags need each step's
    neighbours, and only marks the chosen ones. A `Downscaler` fits, draws and scores those alone.

    A pipeline's transformers see all of `X`, and must keep its coordinates, as xarray does.

    Parameters
    ----------
    X, y : Dataset or DataArray
        As for `Downscaler.fit`. Without dates, the steps are the first dimension of fields.

    Returns
    -------
    X : Dataset
    y : Dataset or DataArray
        The steps that both sides have, in the order of time. A DataArray keeps its shape, with the
        steps first.

    Examples
    --------
    >>> from sklearn.model_selection import train_test_split
    >>> from skmsbtm.datasets import make_weather
    >>> from skmsbtm.model_selection import by_step
    >>> coarse, fine = make_weather(100, random_state=0)
    >>> X, y = by_step(coarse, fine.isel(time=slice(80)))
    >>> X_train, X_test, y_train, y_test = train_test_split(X, y, shuffle=False)
    >>> X_test.shape, X_test.sizes["time"], y_test.sizes["time"]
    ((20,), 100, 20)
    """
    require("xarray", "climate")
    from ._data.views import as_views

    return as_views(*paired_steps(X, y))
