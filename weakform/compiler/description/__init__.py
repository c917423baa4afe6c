"""What a module says about its problem (internal)."""
