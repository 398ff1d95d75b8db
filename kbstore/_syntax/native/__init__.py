"""The built-in language: its reader, parser and printer."""
