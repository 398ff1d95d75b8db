"""Looking after a store: listing, exporting, checking and copying it."""
