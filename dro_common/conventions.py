"""Numbers that the writer and the readers of results share."""

#: The layout of a results folder that this release writes. It reads this one and every earlier one.
FORMAT_VERSION = 3

#: By how much a decision may break a constraint, relative to the constraint's size, as a solver's rounding.
FEASIBILITY = 1e-5
