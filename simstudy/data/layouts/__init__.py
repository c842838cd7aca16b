"""From a table, in whatever layout it was kept, to a `LifeTest` or an `EventHistory`.

`roles` decides which column holds what, `Entries` reads the cells, one reader for each record
builds it, and `unread` accounts for the columns that the reader did not touch.
"""
