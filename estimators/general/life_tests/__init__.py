"""The model of a life test, and the objectives of its estimators."""
