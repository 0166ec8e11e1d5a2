"""The voter model on a lattice economy, after Giesecke and Weber (2002, 2004)."""
