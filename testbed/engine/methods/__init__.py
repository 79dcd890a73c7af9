"""The methods that take any problem: the conic program, and cutting planes."""
