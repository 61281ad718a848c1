cimport cython

ctypedef long long i64

cdef i64 _FAR

cdef class Book

@cython.final
cdef class Interest:
    cdef public Book book
    cdef public bint is_bid, engaged
    cdef public i64 price, size, sequence, client_message_id, index, quoted_size, post_only
    cdef public i64 equote_id, event_id, rival, limit
    cdef public object account, gateway, kind, short_sale, origin

    @cython.locals(book=Book, is_bid=bint, price=i64)
    cpdef bint post(self)
    cpdef bint reaches(self, i64 price)
    cpdef rest(self)
    cpdef remove(self)

@cython.final
cdef class Book:
    cdef public Interest firm_bid, firm_ask
    cdef public i64 highest_bid, lowest_ask, away_ask, away_bid, low_tick, high_tick
    cdef public list watchers
    cdef public object option_class, auction
    cdef public tuple sides, ticks, legs
    cdef readonly i64 expires, strike
    cdef readonly bint is_call
    cdef object _symbol
    cdef public object security_id, contract, active, closing_only, imbalance_ends

    @cython.locals(best=i64, size=i64, order_size=i64, price=i64, is_order=bint)
    @cython.locals(side=dict, each=Interest)
    cpdef tuple top(self, bint is_bid, list orders)
    cpdef void note_price(self, Interest interest)
    @cython.locals(side=dict, each=Interest)
    cpdef bint may_meet(self, bint is_bid, i64 price)
    cpdef changed(self)
