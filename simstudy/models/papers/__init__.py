"""What the generator and the estimators of each paper's own model both need to know."""
