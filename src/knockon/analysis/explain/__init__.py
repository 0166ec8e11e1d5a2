"""Why capital moved between two studies: their firms matched, the steps, and the movers."""
