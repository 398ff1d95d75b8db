"""The language, defined once: its values, its syntax tree, its functions, and the core that rules run as."""
