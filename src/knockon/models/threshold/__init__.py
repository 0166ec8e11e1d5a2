"""`factor` and `asset`: a firm's grade is where its return falls among thresholds.

Firms without links are picked by group, at a cost per event. Those with links get a normal
each, with scenarios along the vector lanes. Pools get binomial draws.
"""
