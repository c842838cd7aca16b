"""Turn a range of replications into tallies: draw, estimate, tally.

Nothing here touches a file, a clock or another process, so the same call gives the same bits.
"""
