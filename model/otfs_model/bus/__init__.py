"""A core as its host sees it: the layout of the beats on its streams, and its registers."""
