"""What all readers share: the parts of a cube, and how they are put together."""
