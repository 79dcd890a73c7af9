"""The checks that every answer passes, on the user's own problem.

A method's answer is a decision and a suggestion of how to prove it: a witness for each function, which
describes a distribution, and multipliers for the constraints. The gate moves each witness into the ball and
each multiplier into its cone. The result is a minorant, a function that lies nowhere above the worst case,
and its least value is the bound. So a wrong suggestion gives a weak bound, and not a false one.
"""
