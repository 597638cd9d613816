"""The built-in models and updaters."""
