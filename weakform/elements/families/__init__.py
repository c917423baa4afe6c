"""The families of elements, one to a file. `element.element_named` finds them (internal)."""
