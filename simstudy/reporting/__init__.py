"""What is made of a summary. Each part uses only those below it.

pages                      HTML reports
charts, findings, compare  plots; sentences; tables of differences and ranks
methods                    the paragraph on a study's design
tables                     rows and columns, in each format
pairwise                   pairwise comparisons: which estimator is best
factors, significance      the design's factors; the tests behind the findings
source, columns            a summary, opened and narrowed; its columns' labels and levels
naming                     what a reader sees for each name
"""
