"""The questions that users ask, answered for every model at once."""
