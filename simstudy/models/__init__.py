"""Laws, and the models that generators draw from and estimators fit."""
