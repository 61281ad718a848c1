"""Being one of a firm's many processes: following its records, outages and changes of owner."""
