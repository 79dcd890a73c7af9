"""The built-in learners, one method a file or sub-package."""
