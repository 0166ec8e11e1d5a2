"""One module for each command, named after it, whose `view(result)` says what the command shows."""
