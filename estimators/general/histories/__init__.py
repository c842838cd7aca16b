"""Event histories as a model for the general estimators."""
