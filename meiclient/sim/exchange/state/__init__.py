"""What the exchange holds: its clouds, ports, books and accounts. The rules are elsewhere."""
