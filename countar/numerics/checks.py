"""Checks of arguments."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from countar.exceptions import LimitError

MAX_HORIZON = 10_000
MAX_ORDER = 400
MAX_REPETITIONS = 1_000_000
# Of the values that one call simulates, and of the entries of a design.
MAX_VALUES = 50_000_000
MAX_COLUMNS = 1_000


def suggestion(given: object, options: Iterable[str]) -> str:
    """Return a sentence that names the option nearest to `given`, if one is near."""
    by_lowercase = {option.lower(): option for option in options}
    nearest = get_close_matches(str(given).lower(), by_lowercase, n=1, cutoff=0.5)
    return f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""


def check_option(name: str, given: object, options: Iterable[str]) -> str:
    """Return `given` if it is one of `options`."""
    options = list(options)
    if isinstance(given, str) and given in options:
        return given
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}; got {given!r}.{suggestion(given, options)}")


def check_keys(name: str, given: Iterable[str], options: Iterable[str]) -> None:
    """Refuse any key that is not one of `options`."""
    options = list(options)
    for key in given:
        if key not in options:
            known = ", ".join(map(repr, options)) or "none"
            raise ValueError(
                f"{name} has the unknown entry {key!r}; valid entries: {known}."
                + suggestion(key, options)
            )


def check_flag(name: str, given: Any) -> bool:
    """Return `given` if it is True or False."""
    if not isinstance(given, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {given!r}.")
    return bool(given)


def check_integer(name: str, given: Any, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `given` as an int, if it is an integer within the bounds."""
    if isinstance(given, bool) or not isinstance(given, Real):
        raise TypeError(f"{name} must be an integer; got {given!r}.")
    if not isinstance(given, Integral) and not float(given).is_integer():
        raise ValueError(f"{name} must be an integer; got {given}.")
    value = int(given) if isinstance(given, Integral) else int(float(given))
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}.")
    if maximum is not None and value > maximum:
        raise LimitError(f"{name} is past the limit of {maximum:,}; got {value}.")
    return value


def check_paths(nsimulations: Any, repetitions: Any, before: int = 0) -> tuple[int, int]:
    """Return the length and the number of paths, each of which takes `before` steps more."""
    length = check_integer("nsimulations", nsimulations)
    count = 1 if repetitions is None else check_integer("repetitions", repetitions)
    if (total := (before + length) * count) > MAX_VALUES:
        steps = f"nsimulations={length:,}" + f", {before:,} steps before the anchor" * (before > 0)
        raise LimitError(
            f"{steps} and repetitions={count:,} make {total:,} values, which is past the limit of "
            f"{MAX_VALUES:,} for one call. Simulate in parts."
        )
    return length, count


def check_design(source: str, rows: int, columns: int) -> None:
    """Refuse a design that is too large, before it is built."""
    if columns > MAX_COLUMNS or rows * columns > MAX_VALUES:
        raise LimitError(
            f"{source} would make a design of {rows:,} rows and {columns:,} columns, which is past "
            f"the limit of {MAX_COLUMNS:,} columns and {MAX_VALUES:,} entries."
        )


def check_probability(name: str, given: Any) -> float:
    """Return `given` as a float, if it lies strictly between 0 and 1."""
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {given!r}.")
    return float(given)
