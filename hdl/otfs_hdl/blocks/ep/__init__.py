"""The detector `ep`: a pass over the rows and a pass over the columns, a sample a clock."""
