"""The warm-up's settings, each with how it was chosen.

"By hand" means that the value comes from no systematic search, and others near it may do as well.
`benchmarks/ablation.py` switches each heuristic off in turn, and docs/nuts.md has its figures.
"""

from dataclasses import dataclass


@dataclass
class WarmupSettings:
    #: Iterations. By hand: a metric from gradients settles long before one from draws alone.
    length: int = 400
    #: The same when all chains start at one nearly normal mode. By hand, and ablated.
    short_length: int = 150
    #: It is not shortened if a tail falls by less than this share of a normal's fall. The logarithm
    #: of a gamma variable with a shape of two is at the limit.
    least_fall: float = 0.55
    #: The length when the log density is within `normal_misfit` of that mode's normal, whose metric
    #: is then kept. By hand: enough to forget the starts, and to give the trials theirs.
    normal_length: int = 60
    normal_misfit: float = 0.3
    #: Whether to look for modes to start from. Ablated.
    searches_for_modes: bool = True
    #: The most entries in which to look, beside many standardised ones. It only bounds the work.
    most_hyperparameters: int = 32
    #: Stan's default.
    target_accept: float = 0.8
    #: Where each stage begins as a share of the warm-up, its limit on tree depth, and the gain of
    #: its dual averaging. The first gain is Hoffman and Gelman's 1 / 0.05. The rest are by hand,
    #: and the limits are ablated.
    stages: tuple[tuple[float, int, float], ...] = (
        (0.0, 5, 20.0),
        (0.3, 6, 10.0),
        (0.5, 8, 5.0),
        (0.8, 64, 3.0),
    )
    #: For this share each chain fits a diagonal to its own last draws. By hand, and ablated.
    alone_share: float = 0.2
    #: The most transitions to an iteration then, while a chain is climbing. By hand, and ablated.
    most_repeats: int = 16
    #: The share of the draws so far that a fit of the metric leaves out. By hand.
    forgotten_share: float = 0.45
    #: Shorter warm-ups have too few draws to fit a metric, or an autocorrelation time. By hand.
    shortest_staged: int = 30
    shortest_stretched: int = 100
    #: From the share of late trajectories whose energy rose by over 10 to a factor on the step
    #: size. By hand, and ablated.
    caution: tuple[tuple[float, ...], tuple[float, ...]] = (
        (0.003, 0.01, 0.03, 0.07, 0.2),
        (1, 0.85, 0.72, 0.56, 0.35),
    )
    #: Whether steps that meet a sharp bend are refined, after the warm-up. Ablated.
    refines: bool = True
    #: The most by which trajectories outlast their first U-turn. By hand, and ablated.
    most_stretch: float = 4.0
    #: The least such factor where a tail is long, since the warm-up seldom meets the slow
    #: excursions into it. By hand, on a Michaelis-Menten model with half-Cauchy priors.
    tail_stretch: float = 2.2
    #: An autocorrelation time of the log density that marks a funnel. By hand.
    funnel_time: float = 8.0
    #: Jumps after each trajectory, and the most entries that get them. Each costs one gradient.
    #: By hand, on the problems of benchmarks/hierarchies.py.
    jumps: int = 2
    most_jumping: int = 8
    #: One hill gets them too if `caution` is below this. By hand: adapting alone brings it to about
    #: 0.8 on the regressions of `make bench`, and half-Cauchy tails to 0.7 or less.
    jumping_caution: float = 0.75
    #: From this many entries, steps are harmonic even if the user sets `target_accept`, and modes
    #: are sought in the hyperparameters alone. By hand, on the hard hierarchies.
    many_entries: int = 200
    #: An entry is warped if its draws have this skewness, and its misfit falls by this factor. Each
    #: chain must have so many draws, and the gradient so many nanoseconds an entry. By hand.
    least_skew: float = 0.3
    least_warp_gain: float = 1.08
    fewest_to_warp: int = 20
    warp_cost: float = 100.0
    #: The length of an arc, in radians of the metric's normal. Near 2π/3, two steps cancel the
    #: leading error from skew. Means then have 2.4 times the ESS of independent draws, tails the
    #: same, and variances 0.7.
    arc_angle: float = 2.0
    #: A single step is tried if two are refused less often than this. It is refused about ten
    #: times as often, on the regressions of `make bench`.
    single_step_refusals: float = 0.01
    #: An arc's step as a share of a tree's, since a refusal wastes the whole arc. By hand.
    arc_step_share: float = 0.85
    #: Trees stay if `caution` is below this, if the energy of more trials than this share rises by
    #: over 10, or if some entry would keep this autocorrelation. By hand, and ablated.
    arc_caution: float = 0.78
    arc_near_divergences: float = 0.02
    arc_correlation: float = 0.15
    #: The most arcs to a draw, and their most steps as a multiple of a tree's. A lengthened arc may
    #: take only a share of those, since it is then little better than a tree. By hand.
    most_arcs: int = 3
    arc_allowance: float = 1.4
    arc_saving: float = 0.5
    #: Under trees, the log density of a normal has an autocorrelation time of up to about this.
    usual_density_time: float = 4.0
    #: The fewest and most trial trajectories, and the shortest warm-up to have them. The most cost
    #: a few percent of a default run, and measure a correlation to 0.09.
    trials: tuple[int, int] = (64, 128)
    shortest_for_arcs: int = 60
    #: Nanoseconds that storing and checking a draw take, and more for each entry. From profiles.
    draw_cost: tuple[float, float] = (2000.0, 100.0)
    #: How often the warm-up begins again for a frozen chain, and the draws from the prior of which
    #: the best is its new start. These only bound the work.
    most_restarts: int = 3
    restart_candidates: int = 64


WARMUP = WarmupSettings()
