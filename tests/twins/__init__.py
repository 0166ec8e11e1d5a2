"""Slow, literal implementations of the models, written apart from the engine to check it."""
