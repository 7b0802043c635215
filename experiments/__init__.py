"""The scripts that make the manual's figures and tables: `python -m experiments.NAME`."""
