"""Consultations: finding out what only the user can say."""
