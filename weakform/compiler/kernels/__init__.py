"""From integrals to a plan of what each kernel computes (internal)."""
