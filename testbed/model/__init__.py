"""Losses, decision sets, supports, balls and radius schedules."""
