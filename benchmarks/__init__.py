"""Measurements of speed, memory and precision. See `python -m benchmarks --help`."""
