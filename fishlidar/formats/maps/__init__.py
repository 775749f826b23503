"""Charts, shores and polygons."""
