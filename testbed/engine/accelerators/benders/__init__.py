"""Benders decomposition of a second stage, with a cut for each atom, in a trust region."""
