"""`meiclient certify`: our own checklist for a first day at the exchange's test bed."""
