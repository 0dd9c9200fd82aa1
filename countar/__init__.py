"""Integer-valued autoregressive (INAR) time series models, in the manner of statsmodels.

The public interface is the names in ``__all__``, with ``countar.distributions`` and
``countar.datasets``. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Not left until first use: statsmodels and SciPy set warning filters as they load, which would
# then override any that the user has set since this import.
import statsmodels.tsa.base.tsa_model  # noqa: F401

from countar._version import __version__ as __version__
from countar.saving import old_names as _old_names

_old_names.install()

if TYPE_CHECKING:
    from countar._public import *  # noqa: F403
else:
    # The models load on first use, which keeps the import itself short.
    def __getattr__(name: str) -> object:
        if name in ("datasets", "distributions"):
            return import_module(f"countar.{name}")
        public = import_module("countar._public")
        if name not in (*public.__all__, "__all__", "_restore"):
            raise AttributeError(f"module 'countar' has no attribute {name!r}")
        globals()[name] = getattr(public, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))
