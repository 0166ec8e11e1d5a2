"""The machinery of `factor` and `asset`: a firm's grade is where its return falls among thresholds.

Firms are split three ways. Those without links are sampled by jumps, at a cost per event. Those
with links get a normal each, with scenarios along the vector lanes. Pools get binomial draws.
"""
