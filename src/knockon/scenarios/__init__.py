"""What a model produces: factors, defaults and rating moves. This layer knows no money."""
