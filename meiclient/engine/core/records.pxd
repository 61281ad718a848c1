cimport cython

ctypedef long long i64
ctypedef unsigned char byte

@cython.final
cdef class Side:
    cdef public i64 sent_ref, rest_ref, rest_time
    cdef public int index, group, ahead, behind
    cdef public int want_price, want_size, sent_price, sent_size, flying_size
    cdef public int rest_price, rest_size, reach
    cdef public short queue, lane, rest_lane, flying, cut
    cdef public byte want_post_only, pending, by_user, stepped, epoch
    cdef public byte sent_post_only, traded, doubt, owed, blocked

@cython.final
cdef class Group:
    cdef readonly list sides
    cdef public object obstacle
    cdef public bint open, held, suspect, quoted
    cdef public i64 purged_at, flying, touched

    cpdef forget(self)

@cython.final
cdef class Queue:
    cdef i64 first, last

@cython.final
cdef class Entry:
    cdef Side side
    cdef i64 price, size, left, by_user, epoch
    cdef bint dead

@cython.final
cdef class Block:
    cdef i64 message_id, length
    cdef bint in_doubt
    cdef list entries

@cython.final
cdef class Tally:
    cdef public i64 epoch, accepted, test, unknown, discarded, blocks, quotes
    cdef i64[256] unsettled

    cpdef bint is_settled(self, byte epoch) except -1
