"""What studies found, and its forms: text, JSON, LaTeX and HTML."""
