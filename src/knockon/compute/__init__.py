"""Numerical building blocks that know nothing about credit: kernels, random numbers, Φ."""
