"""The built-in examples. `registry` lists them; each is made when asked for, always the same."""
