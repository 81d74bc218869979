"""Models from TOML files. Every other way of giving a model is first written as such a file."""
