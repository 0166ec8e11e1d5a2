"""The loss distribution, its measures and their errors."""
