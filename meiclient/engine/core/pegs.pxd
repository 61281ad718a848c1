cimport cython

from meiclient.engine.core.intake cimport QuoteIntake
from meiclient.engine.core.records cimport SideState, byte, i64
from meiclient.engine.core.risk cimport RiskChecks
from meiclient.engine.core.table cimport Table

cdef int IDLE, UNSENT, SENT, RESTED
cdef double SCALE, SNAP, MAX_PRICE
cdef i64 NEVER

@cython.final
cdef class Spot:
    cdef public double price
    cdef public i64 time
    cdef public bint is_set

@cython.final
cdef class Terms:
    cdef double spot, max_move
    cdef i64 max_age, time
    cdef bint post_only

@cython.final
cdef class Peg:
    cdef SideState side
    cdef Terms terms
    cdef double price, delta, gamma
    cdef i64 old_resting_ref, old_sent_ref
    cdef int min_move, left, wanted

@cython.final
cdef class PeggedSeries:
    cdef Peg bid, ask
    cdef readonly double exposure
    cdef int row

@cython.final
cdef class PegBook:
    cdef QuoteIntake intake
    cdef Table table
    cdef RiskChecks checks
    cdef readonly Spot spot
    cdef readonly list series, most_exposed
    cdef dict by_row
    cdef i64 max_age, first_expiry
    cdef readonly bint is_untidy

    cpdef i64 expiry(self) noexcept
    cdef inline void _note_age(self, Terms terms) noexcept
    @cython.locals(at=i64, series=PeggedSeries, bid_size=i64, ask_size=i64, exposure=double)
    cpdef add(
        self, Terms terms, const i64[::1] rows,
        const double[::1] bids, const i64[::1] bid_sizes,
        const double[::1] asks, const i64[::1] ask_sizes,
        const double[::1] deltas, const double[::1] gammas, const i64[::1] min_moves,
        i64 start, i64 stop,
    )
    @cython.locals(series=PeggedSeries)
    cdef PeggedSeries _series(self, i64 row)
    cdef int _set(
        self, Peg peg, Terms terms, double price, double delta, double gamma, int size
    ) except -2
    @cython.locals(stands=bint)
    cdef int _start(self, Peg peg) except -1
    cdef double _exposure(self, Peg peg) noexcept
    @cython.locals(move=double, change=double, scaled=double, age=i64, price=int, tick=int)
    cdef inline int _price(self, Peg peg) except -1
    cdef int _refuse(self, Peg peg, object reason) except -1
    @cython.locals(series=PeggedSeries, bid_size=int, ask_size=int)
    cpdef move(self, list some, byte flush_id, i64 now)
    @cython.locals(price=int)
    cdef inline int _step(self, Peg peg) except -2
    cdef inline int _want(self, PeggedSeries series, Peg peg, int bid_size, int ask_size) except -1
    cdef inline int _adopt(self, Peg peg) except -1
    @cython.locals(series=PeggedSeries, peg=Peg)
    cpdef catch_up(self, SideState side)
    @cython.locals(series=PeggedSeries, peg=Peg, flush_id=byte)
    cpdef fill(self, SideState side, i64 ref, i64 size)
    cpdef tidy(self)
    @cython.locals(series=PeggedSeries, peg=Peg, kept=list)
    cdef _tidy(self)
