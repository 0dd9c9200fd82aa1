"""The base classes from statsmodels, and every use of its private names.

statsmodels has no type annotations, so a checker would accept any attribute of its subclasses.
To a checker, the bases declare instead what countar's classes inherit.
"""

from typing import TYPE_CHECKING, Any, Self

from statsmodels.tsa.base import tsa_model

if TYPE_CHECKING:

    class ModelBase:
        data: Any
        endog: Any
        exog: Any
        endog_names: str
        exog_names: list[str] | None
        k_constant: int

        def __init__(self, endog: Any, dates: Any = None) -> None: ...

    class ResultsBase:
        use_t: bool

        def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any: ...
        def save(self, fname: Any, remove_data: bool = False) -> None: ...
        @classmethod
        def load(cls, fname: Any) -> Self: ...

else:

    class ModelBase(tsa_model.TimeSeriesModel):
        """A ``TimeSeriesModel`` that leaves the handling of dates to countar."""

        def _init_dates(self, dates: Any = None, freq: Any = None) -> None:
            self._index = dates
            self.data.dates = dates
            self.data.freq = None if dates is None else dates.freqstr

    class ResultsBase(tsa_model.TimeSeriesModelResults):
        """Results whose constructor stores nothing, so that each figure can wait to be asked."""

        _use_t = False

        def __init__(self) -> None:
            pass


# Its methods expect results whose figures are bare arrays.
ArrayResults: Any = tsa_model.TimeSeriesModelResults
