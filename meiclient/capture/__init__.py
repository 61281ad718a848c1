"""Read journals and packet captures as decoded messages.

with open("day.pcapng", "rb") as file:
    for record in Reader(file):
        print(record.time, record.message)
"""
