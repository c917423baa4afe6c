"""From a weak form to source text: terms, then a kernel plan, then templates (internal)."""
