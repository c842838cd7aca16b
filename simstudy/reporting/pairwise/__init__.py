"""Pairwise comparisons of estimators: the statistics of "which is best", without any printing.

A *group* is the rows of a summary that differ in the estimator alone. `differences` subtracts its
rows from each other, `ranks` orders them, and `references` tests each against one.
"""
