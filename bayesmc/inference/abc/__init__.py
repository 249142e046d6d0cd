"""Approximate Bayesian computation: inference for models that can only be simulated.

ABC samples the prior conditioned on a simulated data set falling within a tolerance ε of the
observed one. As ε shrinks, this approaches the posterior given the summaries compared.

``space``      the unknowns as one real vector, with the prior and the factors as its density
``simulation`` unknowns to summaries: what a worker does
``run``        rounds of proposing and simulating, with the cap, checkpoints and Ctrl-C
``population`` rejection, and the generations of SMC, which are rejection from a better proposal
``proposal``   that proposal
``chains``     ABC-MCMC
``draws``      regression adjustment, and the `Fit`
``doubts``     its warnings
``posterior``  `abc`
``choice``     `abc_compare`
"""
