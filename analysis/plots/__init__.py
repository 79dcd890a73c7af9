"""Plots. Each draws one scenario on `ax`, or on a new figure, and returns the axes."""
