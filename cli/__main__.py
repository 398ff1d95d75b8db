"""`python -m kbstore.cli` is `kb`."""

from . import main

main()
