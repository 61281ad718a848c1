"""The simulator's market data. Only `servers` does I/O.

The exchange tells a cloud's `Publisher` what happens. That keeps a `Stream` for each feed, whose
datagrams pass through an unreliable `Network`, and from which a `Retransmitter` answers requests.
"""
