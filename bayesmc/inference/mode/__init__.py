"""Finding the maxima of a log density.

`climb` takes any `Objective` uphill from many starts at once, and `ModeSearch` gathers the distinct
ends. Neither raises when there is no proper mode: see `Mode.regular` and `diagnose`.

There are two optimisers, since Newton's method alone gives a mode and its curvature to full
precision in any units, and a quasi-Newton method alone is cheap in many dimensions.
"""

from .basin import Basin
from .diagnosis import Fault, diagnose, explain
from .newton import Mode, approach, climb
from .objective import Objective
from .search import ModeSearch
