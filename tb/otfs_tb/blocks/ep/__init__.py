"""The testbenches of `ep`."""
