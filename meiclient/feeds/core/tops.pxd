cimport cython

ctypedef long long i64

cdef i64 WIDTH, BID, ASK, LAST, PRICE, SIZE, CUSTOMER_SIZE, CONDITION, TRADE_ID, TIME, CHANGED
cdef i64 HEADER, MAX_PRICE, REGULAR, PUBLIC_CUSTOMER, NANOSECONDS, PRODUCT, BODY
cdef i64 OTHER, COMPACT, WIDE, COMPACT_BOTH, WIDE_BOTH, TRADE, CANCEL
cdef i64 COMPACT_SIDE, WIDE_SIDE, CORRECTS, SALE
cdef bytes FORMS, GROUPS, SIZES

@cython.locals(high=i64)
cdef i64 _u32(bytes data, i64 at)

@cython.final
cdef class Tops:
    cdef readonly i64 rows
    cdef readonly i64[::1] cells

    cpdef void make_room(self, i64 row)
    @cython.locals(at=i64, bid=i64, ask=i64)
    cpdef i64 middle(self, i64 row)
    cdef bint _is_firm(self, i64 at)
    cpdef void middles(self, const i64[::1] rows, i64[::1] into)

@cython.final
cdef class Ticks:
    cdef Tops tops
    cdef dict rows
    cdef public i64 second
    cdef readonly i64[::1] changed
    cdef readonly i64 changes

    @cython.locals(size=i64, end=i64)
    cpdef i64 apply(self, bytes run, i64 start, bint sales)
    @cython.locals(code=i64, form=i64, row=i64, at=i64)
    cpdef bint tick(self, bytes data, i64 start, i64 end)
    @cython.locals(cents=i64, size=i64)
    cdef void _compact(self, i64 at, bytes data, i64 side)
    cdef void _wide(self, i64 at, bytes data, i64 side)
    @cython.locals(corrects=i64, price=i64, size=i64)
    cdef void _trade(self, i64 at, bytes data, i64 start)
    cdef void _set(self, i64 at, i64 price, i64 size, i64 third, i64 condition)
    @cython.locals(at=i64)
    cdef void _touch(self, i64 row, i64 time)
    cpdef void clear(self, i64 row)
    cpdef void forget_changes(self)
