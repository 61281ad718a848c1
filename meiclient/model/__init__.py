"""What users hold: series, prices, events, errors and config."""
