"""The built-in estimators, a module or package per family.

simstudy loads them as ``simstudy.estimators``, so imports within this package are relative.
"""
