cimport cython

from meiclient.engine.core.intake cimport QuoteIntake
from meiclient.engine.core.records cimport RefusalLog, i64
from meiclient.engine.core.table cimport Table

cdef i64 SCALE, MAX_SIZE, SLICE, LONGEST_TURN

@cython.final
cdef class QuoteCalls:
    cdef object mpid, loop, catalogue, now, report, pegs
    cdef Table table
    cdef QuoteIntake intake

    @cython.locals(row=i64, bid_price=i64, bid_size=i64, ask_price=i64, ask_size=i64, is_ours=bint)
    cpdef one(self, series, bid, ask, post_only, refill)
    cdef int _check_tick(self, series, i64 row, i64 price) except -1
    cpdef many(self, tuple columns, post_only, refill)
    @cython.locals(log=RefusalLog, others=RefusalLog, start=i64, now=i64, turn_began=i64)
    cdef _in_slices(self, work, tuple arguments, i64 count, bint post_only, bint refill)

cdef bint _flag(value, name) except -1
@cython.locals(price=i64, size=i64, is_plain=bint)
cdef (i64, i64) _level(level)
@cython.locals(units=i64, digits=i64, scale=i64, has_point=bint, letter=Py_UCS4)
cdef i64 _plain_price(str text) noexcept
