"""Building models by a callable of the user's."""

import traceback
from collections.abc import Callable
from typing import Any

from countar.exceptions import SeriesError
from countar.models.base import CountModel


def build_model(builder: Callable[..., Any], endog: Any, /, **keywords: Any) -> CountModel:
    """Return `built`, which must be a model."""
    if not isinstance(model := built(builder, endog, **keywords), CountModel):
        raise TypeError(f"The callable must return a countar model; got {type(model).__name__}.")
    return model


def built(builder: Callable[..., Any], endog: Any, /, **keywords: Any) -> Any:
    """Return ``builder(endog, **keywords)``.

    The user's own code may refuse a series with a ValueError, which then fails that series alone.
    It may as well be a slip, so its traceback is kept. Any other error is raised.
    """
    try:
        return builder(endog, **keywords)
    except SeriesError:
        raise
    except ValueError as error:
        raise SeriesError(f"{error}\n\n{traceback.format_exc()}") from error
