"""The desk's verbs in words. A command calls one of these functions, and the REPL offers them all.

Each prints its answer, and raises `MeiError` unless all was done, in every running strategy. One
that only reads goes in the audit log if it is given a `reason`.
"""
