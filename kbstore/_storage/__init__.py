"""The file: LMDB environments, plain records, and temporary space. Nothing here knows a rule."""
