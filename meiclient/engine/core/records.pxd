cimport cython

ctypedef long long i64
ctypedef unsigned char byte

@cython.final
cdef class UnderlyingRisk:
    cdef readonly i64 number
    cdef public i64 max_size, max_price, max_position, max_gross, max_value, max_age, max_rate
    cdef public i64 collar, collar_ppm, changes, gross, rate, bucket_end
    cdef i64[11] buckets
    cdef public bint refuse_closing, tripped

@cython.final
cdef class UnderlyingState:
    cdef readonly UnderlyingRisk risk
    cdef readonly object rows
    cdef public object blocker
    cdef public i64 permission, purged_at, in_flight, touched
    cdef public bint awaiting_reset, awaiting_store, protection_engaged, quoted
    cdef byte generation
    cdef list sweeps
    cdef i64 swept

@cython.final
cdef class Sweep:
    cdef bint purges
    cdef i64 time, in_order_port

@cython.final
cdef class SideState:
    cdef readonly UnderlyingState underlying
    cdef public i64 sent_ref, resting_ref, resting_time
    cdef public int index, traded
    cdef public int wanted_price, wanted_size, sent_price, sent_size, in_flight_size
    cdef public int resting_price, resting_size, best_exposed_price
    cdef public short port, resting_port, in_flight, lost_in_flight
    cdef public byte generation, wanted_post_only, status, by_user, made_room, flush_id, rank
    cdef public byte sent_post_only, pegged, doubt, withdraw_again, single_side_protected

@cython.final
cdef class Route:
    cdef readonly i64 count
    cdef int[::1] ports

    cpdef bint has(self, i64 port) except -1

@cython.final
cdef class Entry:
    cdef SideState side
    cdef i64 price, size, left, by_user, flush_id
    cdef bint dead

@cython.final
cdef class Block:
    cdef i64 message_id, writer, sent_at, event_seq, watermark, length
    cdef bint in_doubt
    cdef list entries

@cython.final
cdef class Counters:
    cdef public i64 flush_id, awaited, accepted, test, unknown, discarded
    cdef public i64 blocks, quotes, requests, answers
    cdef public bint needs_python
    cdef readonly i64[::1] round_trips
    cdef i64[256] unsettled

    cpdef bint is_flush_due(self) noexcept
    cpdef hold_flush(self, byte flush_id, i64 count)
    cpdef int time_answer(self, i64 round_trip) except -1

@cython.final
cdef class MessageIdCounter:
    cdef public i64 next, stop, following, following_stop, low_water, margin
    cdef i64 spare_start, spare_count, spares_used

    cpdef i64 left(self) noexcept
    cpdef i64 peek(self) noexcept
    cpdef i64 take(self) noexcept

@cython.final
cdef class Cause:
    cdef readonly i64 number, underlying, first, count
    cdef readonly object reason

@cython.final
cdef class RefusalLog:
    cdef readonly i64 count
    cdef public int[::1] cells
    cdef public i64[::1] found
    cdef readonly list causes
    cdef dict _by_key
    cdef Cause _last

    cpdef int add(
        self, SideState side, i64 at, i64 price, i64 size, object reason, i64 found
    ) except -1
    @cython.locals(cause=Cause)
    cdef Cause _cause(self, i64 underlying, object reason)
