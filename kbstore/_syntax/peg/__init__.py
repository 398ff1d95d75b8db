"""Facts that are written in a user's own PEG."""
