"""What is made of a summary: tables, charts, comparisons, findings, and HTML pages."""
