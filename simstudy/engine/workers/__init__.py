"""Share the work out: tasks by the clock, the processes that do them, signals and progress."""
