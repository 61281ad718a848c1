"""SesM, ports and clouds. It knows nothing of quotes, protections or positions."""
