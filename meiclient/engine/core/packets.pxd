cimport cython

from meiclient.engine.core.lane cimport Lane
from meiclient.engine.core.records cimport Block, i64

cdef i64 BLOCK_ID, BLOCK_TIME, BLOCK_COUNT, QUOTE_SIZE, RESULT_SIZE, VALID, UNKNOWN
cdef i64 ANSWER_TYPE, ANSWER_ID, ANSWER_STATUS, ANSWER_COUNT, ANSWER_TIME, ANSWER_RESULTS

@cython.final
cdef class Packets:
    cdef Lane lane
    cdef bytearray head
    cdef readonly i64 count, time

    @cython.locals(count=i64, size=i64)
    cpdef i64 write(self, list output, i64 first_id, i64 most, i64 now, i64 wall)
    @cython.locals(block=Block, start=i64, first=i64, end=i64)
    cpdef i64 read(self, bytes data)
    @cython.locals(byte=i64)
    cdef _put(self, i64 at, i64 width, i64 value)

@cython.locals(value=i64, byte=i64)
cdef i64 _number(bytes data, i64 at, i64 width)
