"""Published results: packing a results folder into one file, and entering new learners against it."""
