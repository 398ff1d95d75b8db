"""What the tables and records mean: facts, their sources, rules and their patterns."""
