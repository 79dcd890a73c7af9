"""Exact restatements of a problem that solvers find easier. The gate trusts none of them."""
