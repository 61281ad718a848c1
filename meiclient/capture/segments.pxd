cimport cython

ctypedef long long i64

cdef i64 _FIN, _SYN, _ACK, _DATA, _MAX_PAYLOAD, _LENGTHS_KEPT
cdef bytes _WINDOW_SCALE

@cython.final
cdef class Direction:
    cdef Direction peer
    cdef i64 _sequence
    cdef object _headers, _pack
    cdef dict _by_length

    @cython.locals(length=i64, at=i64, parts=tuple)
    cdef void carry(self, list blocks, object time, bytes data)
    cdef void control(self, list blocks, object time, i64 flags)

@cython.final
cdef class Connection:
    cdef Direction outward, inward

    cdef void opened(self, list blocks, object time)
    cdef void closed(self, list blocks, object time)
