"""A user's record apart from any estimator: its summary, model checks and diagnostic plots."""
