"""Where a series' values lie in `Tops.cells`: side by side, so a tick touches little cache."""

#: The cells of one catalogue row.
WIDTH = 16
#: Where its three groups of cells start.
BID, ASK, LAST = 0, 4, 8
#: Within a group. A size of 0 means that there is no such side or sale.
PRICE, SIZE, CUSTOMER_SIZE, CONDITION = 0, 1, 2, 3
#: The last sale has this in place of a customer size.
TRADE_ID = 2
#: The exchange's time of the last tick, or 0; and whether the row is in `Ticks.changed`.
TIME, CHANGED = 12, 13
