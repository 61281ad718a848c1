"""The exchange's end of SesM."""
