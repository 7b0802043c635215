"""The testbenches of the radio's front end."""
