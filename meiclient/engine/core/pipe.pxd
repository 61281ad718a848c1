cimport cython

from meiclient.engine.core.blocks cimport BlockWriter
from meiclient.engine.core.records cimport (
    Block, Counters, Entry, MessageIdCounter, SideState, i64,
)
from meiclient.engine.core.risk cimport PendingFills

cdef int DRAINED, PACKET, REJECTIONS, BROKEN, ALL, WITHDRAWALS, BLOCK, BY_AGE_EVERY
cdef i64 HEADER, ANSWER_ID, ANSWER_STATUS, ANSWER_COUNT, ANSWER_TIME, ANSWER_RESULTS, RESULT_SIZE
cdef i64 ANSWER_TYPE, VALID, NEVER

@cython.final
cdef class Pipe:
    cdef Counters counters
    cdef MessageIdCounter ids
    cdef readonly PendingFills pending_fills
    cdef object next_event
    cdef i64 window, next_writer, next_by_age, longest_backlog, blocks_sent, blocks_by_risk
    cdef bint late_fills, purge_pending
    cdef readonly list writers, blocks, output
    cdef list spare
    cdef readonly bytes data
    cdef public list late
    cdef public bint up, is_quoting, has_rejections
    cdef public i64 start, window_used, last_heard, last_sent, delivered, fence

    @cython.locals(is_low=bint)
    cpdef bint turn(self, bytes data, i64 now, i64 wall) except -1
    cpdef int receive(self, bytes data, i64 now) except -1
    @cython.locals(start=i64, end=i64, is_answer=bint)
    cpdef int read(self) except -1
    @cython.locals(start=i64)
    cpdef tuple take_packet(self)
    @cython.locals(block=Block, place=i64, first=i64, time=i64, is_absurd=bint)
    cdef bint _answer(self, i64 start, i64 end) except -1
    @cython.locals(block=Block, writer=BlockWriter)
    cdef int _apply(self, i64 status, i64 first, i64 end, i64 time) except -1
    cpdef int answered(self, i64 sent_at, i64 event_seq, i64 watermark) except -1
    @cython.locals(value=i64, byte=i64)
    cdef i64 _number(self, i64 at, i64 width)
    @cython.locals(block=Block, writer=BlockWriter, event_seq=i64, with_quotes=bint, by_age=bint)
    cpdef int fill_window(self, i64 now, i64 wall, int sending) except -1
    @cython.locals(writer=BlockWriter, backlog=i64)
    cdef bint _has_backlog(self) except -1
    @cython.locals(burst=i64)
    cdef bint _is_oldest_due(self) except -1
    @cython.locals(writer=BlockWriter)
    cdef int _next_in_turn(self) except -1
    @cython.locals(writer=BlockWriter, chosen=int, count=int, step=int, number=int)
    cdef int _choose_writer(self, int least) except -2
    cpdef list take_output(self)
    @cython.locals(block=Block)
    cpdef i64 oldest_block(self)
    @cython.locals(block=Block, writer=BlockWriter)
    cpdef bint has_blocks_of(self, str mpid) except -1
    @cython.locals(block=Block, entry=Entry)
    cdef Entry _find(self, SideState side, i64 ref)
    cpdef fill(self, SideState side, i64 ref, i64 size)
    cpdef cancel(self, SideState side, i64 ref)
    @cython.locals(block=Block, writer=BlockWriter)
    cpdef expect_purge(self, bint pending)
    @cython.locals(block=Block)
    cpdef list lose_blocks(self, BlockWriter writer)
