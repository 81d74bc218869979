"""The rules of docs/classification.md, a file for each label. A threshold stands beside its rule."""
