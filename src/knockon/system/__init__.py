"""What we need of the operating system: paths, locks, signals and progress. Nothing heavy."""
