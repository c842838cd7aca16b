"""`run`, `status` and `merge`: they join the plan, the scheduler and the folder."""
