"""The rules of docs/classification.md, a file for each label. A threshold stands beside its rule.

Each is a function of one point without side effects.
"""
