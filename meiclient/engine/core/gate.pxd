cimport cython

from meiclient.engine.core.records cimport i64

cdef i64 TICK_BREAK, BUCKETS, BUCKET_NS

@cython.final
cdef class Gate:
    cdef readonly i64 rows, groups
    cdef readonly object reason
    cdef readonly i64 found
    cdef readonly list tripped
    cdef public unsigned int[::1] product
    cdef public i64[::1] inactive_at, position, reference_time, exposure, draining
    cdef public int[::1] group, cloud, low_tick, high_tick, reference
    cdef public unsigned char[::1] active, closing_only, refuse_closing
    cdef public i64[::1] max_size, max_value, max_price, max_position, max_gross, max_rate
    cdef public i64[::1] collar, collar_ppm, max_age, gross, rate, bucket_end, buckets

    cpdef int tick(self, i64 row, i64 price) except -1
    cpdef i64 position_of(self, i64 row)
    cpdef move(self, i64 row, i64 contracts)
    cpdef expose(self, i64 side, i64 size)
    cpdef set_reference(self, i64 row, i64 price, i64 now)
    cpdef set_references(self, const i64[::1] rows, const i64[::1] values, i64 now)
    cpdef bint deny(self, object reason, i64 found) except -1
    cpdef bint admits_size(self, i64 side, i64 size) except -1
    cpdef bint admits_value(self, i64 group, i64 price, i64 size) except -1
    cpdef bint admits(self, i64 side, i64 price, i64 size, i64 now) except -1
    cpdef bint has_reference(self, i64 row, i64 now) except -1
    cpdef bint in_collar(self, i64 group, i64 price, i64 reference) except -1
    cpdef bint has_room(self, i64 side, i64 change) except -1
    cdef i64 _held(self, i64 side) noexcept
    cpdef bint spend(self, i64 group, i64 now) except -1
    @cython.locals(steps=i64, age=i64, count=i64)
    cdef _rotate(self, i64 group, i64 now)

@cython.final
cdef class Retired:
    cdef Gate gate
    cdef bint live
    cdef readonly i64 mark
    cdef readonly list sides, sizes

    cpdef add(self, i64 side, i64 size)
    @cython.locals(side=i64, size=i64)
    cpdef release(self, i64 mark)
    @cython.locals(side=i64, size=i64)
    cpdef set_live(self, bint live)
    @cython.locals(side=i64, size=i64)
    cpdef hand_over(self, Retired other)
