"""Other systems' languages, each read into our syntax tree."""
