"""Estimators for fleets whose systems differ by a shared frailty."""
