"""The built-in data-generating mechanisms, a module or package per model."""
