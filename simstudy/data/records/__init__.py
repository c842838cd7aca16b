"""The types of data sets. Generators and readers make them, and estimators read them.

There are two kinds, each single and batched: `life_test.LifeTest` and `history.EventHistory`. The
other modules hold the forms to which a model reduces them. A column that a data set lacks is None,
and a model refuses the columns that it cannot express.
"""
