"""The parts of the message-passing detector that only the layered schedule has."""
