"""Specs, matches, the referee, the result store and the runners."""
