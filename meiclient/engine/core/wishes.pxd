cimport cython

from meiclient.engine.core.gate cimport Gate, i64
from meiclient.engine.core.table cimport Table

@cython.final
cdef class Wishes:
    cdef Table table
    cdef Gate gate
    cdef list siblings
    cdef bint post_only, refill
    cdef i64 min_move, now, index

    cpdef i64 one(
        self, i64 row, i64 bid, i64 bid_size, i64 ask, i64 ask_size,
        bint post_only, bint refill, i64 now,
    )
    @cython.locals(row=i64, bid=i64, ask=i64, bid_size=i64, tick=i64)
    cpdef many(
        self, const i64[::1] rows,
        const i64[::1] bids, const i64[::1] bid_sizes,
        const i64[::1] asks, const i64[::1] ask_sizes,
        bint post_only, bint refill, i64 min_move, i64 now,
    )
    cpdef withdraw(self, const i64[::1] rows, bint bids, bint asks)
    cdef _begin(self, bint post_only, bint refill, i64 min_move, i64 now)
    @cython.locals(top=i64, bottom=i64, crossed=bint)
    cdef _series(self, i64 row, i64 bid, i64 bid_size, i64 ask, i64 ask_size)
    cdef i64 _wanted(self, i64 side) noexcept
    cdef i64 _steadied(self, i64 side, i64 price, i64 size)
    cdef bint _stands(self, i64 side, i64 price, i64 size) noexcept
    cdef _side(self, i64 side, i64 price, i64 size, i64 crosses)
    cdef bint _admits(self, i64 side, i64 price, i64 size, i64 crosses)
    cdef bint _has_room(self, i64 side, i64 size, bint stands)
    @cython.locals(sibling=Table, sign=i64, wanted=i64)
    cpdef bint clears_siblings(self, i64 side, i64 price)
