"""Long loops over the data, shared among cores and among calls.

A large design matrix takes longer to read than to compute with. So a long loop is compiled apart,
as a *pass*: a function that does one *block* of rows for one call. Calls under way at the same
time, such as those of four chains, are the *callers* of a pass. Each block is read from memory once
and done for every caller while it is in the cache.

Threads take the blocks a *chunk* at a time. A caller keeps its sums chunk by chunk and adds them up
in order, so its result does not depend on who did what, or when.
"""

from .plan import Plan, calls_worth_sharing
from .pool import register_caller, start_helpers
from .writing import PassWriter
