cimport cython

from meiclient.engine.core.queues cimport SendQueues
from meiclient.engine.core.records cimport (
    Block, Counters, Entry, SideState, UnderlyingState, i64,
)
from meiclient.engine.core.risk cimport PendingFills, RiskChecks
from meiclient.engine.core.table cimport Table

cdef i64 BLOCK, BLOCK_ID, BLOCK_TIME, BLOCK_COUNT, BLOCK_QUOTES, QUOTE_SIZE, RESULT_SIZE, PAD
cdef int UNKNOWN, ACCEPTED, TEST, REJECTED, NOTHING_RESTS, IDLE, PARKED, QUOTING
cdef int UNSENT, SENT, RESTED, WITHDRAWAL

@cython.final
cdef class BlockWriter:
    cdef readonly Table table
    cdef RiskChecks checks
    cdef Counters counters
    cdef readonly str mpid
    cdef i64 cloud, port
    cdef SendQueues queues
    cdef const unsigned char[::1] meanings
    cdef public list rejected
    cdef bytearray buffer
    cdef unsigned char[::1] packet
    cdef unsigned int[::1] words

    @cython.locals(side=SideState)
    cdef int urgency(self) except -1
    @cython.locals(side=SideState, first=int)
    cdef inline SideState _next(self, bint by_age)
    @cython.locals(side=SideState, other=SideState, gap=i64, crosses=bint, size=i64)
    cdef bytes pack(self, Block block, i64 now, i64 wall, bint with_quotes, bint by_age)
    @cython.locals(byte=i64)
    cdef int _put(self, i64 at, i64 width, i64 value) except -1
    @cython.locals(price=i64, size=i64, best=i64, exposed=bint, is_known=bint)
    cdef int _advance(self, Block block, SideState side, i64 now) except -1
    cdef bint _make_room(self, Block block, SideState side) except -1
    cdef inline int _send(self, Block block, SideState side) except -1
    cdef int _withdraw_first(self, Block block, SideState side) except -1
    @cython.locals(entry=Entry, at=i64)
    cdef inline int _add(self, Block block, SideState side, i64 price, i64 size, i64 by_user) except -1
    @cython.locals(entry=Entry, at=i64, status=i64, meaning=int)
    cdef int answer(self, Block block, bytes data, i64 start, i64 end, i64 time) except -1
    @cython.locals(entry=Entry, at=i64)
    cdef int reject(self, Block block, object status) except -1
    cdef inline SideState _complete(self, Entry entry)
    cdef int _follow_up(self, Block block, SideState side) except -1
    cdef inline int _accept(self, Entry entry, SideState side, i64 ref, i64 time) except -1
    @cython.locals(row=i64, delisted=bint)
    cdef inline int _rest(self, Entry entry, SideState side, i64 ref, i64 time) except -1
    cdef int _fail(self, Entry entry, SideState side, int meaning, object status, i64 time) except -1
    cdef int _put_in_doubt(self, Entry entry, SideState side) except -1
    cdef int _count_again(self, SideState side, PendingFills pending) except -1
    @cython.locals(entry=Entry, at=i64)
    cdef list lose(self, Block block)
    @cython.locals(side=SideState)
    cpdef doubt_resting(self, list sides)
    @cython.locals(side=SideState)
    cpdef drop_queued(self, list sides, object why)
    @cython.locals(side=SideState)
    cpdef end_pegs(self, list sides)
    @cython.locals(side=SideState)
    cpdef hold_for_unread_fills(self, PendingFills pending)
