"""The No-U-Turn sampler.

`kernel` ties the parts together. `tree` or `arcs` makes one transition from a `trajectory` under a
`metric` and `warps`, and `tuning` adapts one chain after each; these are compiled, and do their
arithmetic in `lanes`. In Python, `starts` places the chains, and `warmup` follows the `settings`,
deals with `stragglers`, pools the chains for `estimation` of the metric, and ends with `trials`.
"""

from .kernel import NUTS

__all__ = ["NUTS"]
