"""Building models by a callable of the user's."""

import traceback
from collections.abc import Callable
from typing import Any

from countar.exceptions import SeriesError
from countar.models.base import CountModel


def build_model(builder: Callable[..., Any], endog: Any, **keywords: Any) -> CountModel:
    """Return ``builder(endog, **keywords)``, which must be a model.

    The user's own code may refuse a series with a ValueError, which then fails that series alone.
    It may as well be a slip, so its traceback is kept. Any other error is raised.
    """
    try:
        built = builder(endog, **keywords)
    except SeriesError:
        raise
    except ValueError as error:
        raise SeriesError(f"{error}\n\n{traceback.format_exc()}") from error
    if not isinstance(built, CountModel):
        raise TypeError(f"The callable must return a countar model; got {type(built).__name__}.")
    return built
