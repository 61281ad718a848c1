"""Obeying the desk: its limit changes, its partial withdrawals and its corrections."""
