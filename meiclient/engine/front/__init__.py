"""All of the engine that the layers above it may use.

A `Driver` makes the engine, and offers the rest by subject. Whoever calls one of those holds the
driver's lock, and has it poll after making a change.
"""
