"""Forward chaining: changing what is told, and keeping all that follows up to date."""
