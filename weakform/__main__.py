"""`python -m weakform` is the `weakform` command."""

from weakform.cli.app import main

main()
