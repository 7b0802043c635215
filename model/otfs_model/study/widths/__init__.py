"""The search for the shortest word lengths that stay within a given loss."""
