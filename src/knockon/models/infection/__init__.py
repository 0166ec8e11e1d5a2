"""Contagion inside sectors, after Davis and Lo (2001) and Hammarlid (2003)."""
