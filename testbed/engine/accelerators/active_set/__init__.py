"""Active-set methods: an exact solve in a few pivots from the last answer."""
