"""Estimators for any law: one solver and one set of intervals, behind the protocol in `scheme`."""
