"""Planning and running conjunctive queries over batches of tokens. It is all that a plain `ask` needs."""
