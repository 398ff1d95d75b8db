"""The functions whose names have a prefix. Each module is imported when one of its names is first met."""
