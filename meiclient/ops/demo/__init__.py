"""The demo's market, and its comparison of the client's book with the simulator's."""
