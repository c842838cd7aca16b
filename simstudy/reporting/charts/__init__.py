"""The plots, one to a module. `simstudy.plots` gives their public names."""
