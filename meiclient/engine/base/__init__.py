"""What every part of the engine is given. It knows nothing of trading."""
