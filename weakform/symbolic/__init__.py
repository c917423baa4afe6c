"""Domain, Problem and Form; from strong forms to weak forms and back (internal)."""
