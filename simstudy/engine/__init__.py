"""Run a study: draw blocks, apply the estimators, and keep the tallies."""
