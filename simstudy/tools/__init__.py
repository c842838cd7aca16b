"""Tools around a run: `new`, `check`, `replay` and `summarize`."""
