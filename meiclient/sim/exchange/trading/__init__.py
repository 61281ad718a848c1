"""Matching, openings, auctions and halts."""
