"""Synthesis, place and route, boards and IP packaging."""
