"""The open store, a session on it, and the choice of the session that a call runs in."""
