"""Counts interpreted calls, which are steady where timings are not."""

import sys


def count_calls(work):
    count = 0

    def profile(frame, event, argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(profile)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count
