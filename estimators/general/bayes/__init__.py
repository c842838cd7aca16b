"""Bayes estimates for any model, by the trapezoid rule on a lattice that follows the posterior."""
