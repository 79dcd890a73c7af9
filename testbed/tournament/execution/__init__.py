"""Playing matches: in this process, or as Ray tasks."""
