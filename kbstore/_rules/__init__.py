"""Stored rules as they run: their plans, stages and triggers, routing facts to them, and their strata."""
