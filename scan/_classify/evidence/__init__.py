"""What is known of one point, in the terms that the rules use: sizes, growth, loops and troughs.

Like the rules, these are functions of one point, which become kernels. See scan/_codegen/rules.
"""
