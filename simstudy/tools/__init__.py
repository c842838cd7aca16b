"""Tools around a run: `new`, `check`, `replay`, `summarize`, `solve` and `reproduce`."""
