"""The loss model. Only this layer knows exposure, LGD, maturity and market values."""
