cimport cython

from meiclient.engine.core.records cimport UnderlyingRisk, i64

cdef i64 TICK_BREAK, BUCKETS, BUCKET_NS

@cython.final
cdef class RiskChecks:
    cdef readonly i64 rows, found
    cdef readonly object reason
    cdef readonly list underlyings, tripped
    cdef readonly dict inactive_at, shares, traded, traded_here
    cdef public i64 permissions, last_inactive
    cdef public unsigned int[::1] product
    cdef public i64[::1] position, reference_time, exposure, releasable
    cdef public int[::1] underlying, reference
    cdef public unsigned short[::1] cloud, low_tick, high_tick
    cdef public unsigned char[::1] active, closing_only, withdrawn

    cpdef delist(self, i64 row)
    cpdef set_withdrawn(self, i64 row, i64 side, bint on)
    cpdef int tick(self, i64 row, i64 price) except -1
    @cython.locals(risk=UnderlyingRisk)
    cpdef move(self, i64 row, i64 contracts)
    cpdef expose(self, i64 side, i64 size)
    cpdef set_references(self, const i64[::1] rows, const i64[::1] values, i64 now)
    cpdef bint deny(self, object reason, i64 found) except -1
    cpdef bint admits_size(self, UnderlyingRisk risk, i64 side, i64 size) except -1
    cpdef bint admits_value(self, UnderlyingRisk risk, i64 price, i64 size) except -1
    cpdef bint admits(self, UnderlyingRisk risk, i64 side, i64 price, i64 size, i64 now) except -1
    cpdef bint has_reference(self, UnderlyingRisk risk, i64 row, i64 now) except -1
    @cython.locals(distance=i64)
    cpdef bint in_collar(self, UnderlyingRisk risk, i64 price, i64 reference) except -1
    @cython.locals(worst=i64)
    cpdef bint has_room(self, UnderlyingRisk risk, i64 side, i64 change) except -1
    @cython.locals(ours=i64, shares=i64, row=i64, sign=i64, here=i64, traded=i64, used=i64)
    cdef i64 _worst_of_shares(self, UnderlyingRisk risk, i64 side, i64 change) except *
    cdef inline i64 _signed_position(self, i64 side) noexcept
    cpdef bint spend(self, UnderlyingRisk risk, i64 now) except -1
    @cython.locals(steps=i64, age=i64)
    cdef int _age_buckets(self, UnderlyingRisk risk, i64 now) except -1

@cython.final
cdef class PendingFills:
    cdef RiskChecks checks
    cdef bint live
    cdef readonly i64 watermark, count
    cdef i64 first
    cdef int[::1] cells

    cpdef int add(self, i64 side, i64 size) except -1
    cpdef int release(self, i64 watermark) except -1
    cpdef set_live(self, bint live)
    cpdef hand_over(self, PendingFills other)
