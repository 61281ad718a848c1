"""Market data without I/O: datagrams and the time go in, books and events come out.

A `Channel` is one feed of one cloud. Its `Arbiter` merges the two lines into one sequence, its
`Recovery` fetches what both missed, and its `Reader` applies each message once and in order. A
`Subscription` holds every channel of a config.

Every `now` is in nanoseconds on the host's monotonic clock.
"""
