"""Tests of hypotheses, whose size and power a study can measure."""
