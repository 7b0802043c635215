"""The compiled model of `ep`, which gives the same bits as the golden model."""
