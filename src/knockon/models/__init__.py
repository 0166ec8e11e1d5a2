"""The models: a portfolio and options in; a sampler of scenarios, or an exact law, out."""
