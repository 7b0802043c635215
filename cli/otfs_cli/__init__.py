"""The `otfs` command: arguments, progress and printing."""
