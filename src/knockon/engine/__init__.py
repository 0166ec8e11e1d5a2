"""Blocks of scenarios, threads and tallies. This layer knows no model."""
