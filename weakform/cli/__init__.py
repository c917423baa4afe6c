"""The `weakform` command (internal)."""
