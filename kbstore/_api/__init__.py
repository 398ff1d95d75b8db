"""The facade and what it calls: arguments, asking, writing and loading."""
