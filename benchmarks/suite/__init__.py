"""The sampling benchmark's two suites of models, written once for each engine, and its reckoning.

Each engine's module, ``with_ENGINE``, has ``run(name, data, seed, form)``. It declares a model,
draws 4 chains of 1,000 on the engine's default warm-up, and returns the draws of each continuous
unknown as ``(chain, draw, ...)``, the seconds of warm-up and sampling, and notes on the run.
"""
