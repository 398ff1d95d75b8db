"""What a store holds, as tables in tries: facts, their sources, rules and their patterns."""
