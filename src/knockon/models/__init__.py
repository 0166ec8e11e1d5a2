"""The models: a study and options in, a sampler or a distribution out."""
