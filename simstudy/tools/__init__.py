"""Tools around a run, such as `check`, `draw`, `replay`, `verify`, `solve` and `reproduce`."""
