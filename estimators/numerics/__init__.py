"""Numerical methods that several families of estimators use. They know no model."""
