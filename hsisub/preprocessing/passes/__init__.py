"""Going through the pixels of a lazy cube."""
