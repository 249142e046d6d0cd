"""Monte Carlo on plain NumPy functions: the model-free layer under the engine.

The public names are listed in ``__init__.pyi`` and imported on first use.
"""

import lazy_loader

from ..keywords import public_calls as _public_calls

_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _public_calls(_find, globals())
