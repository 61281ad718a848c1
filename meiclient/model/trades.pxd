cimport cython

@cython.final
cdef class Entry:
    cdef readonly object symbol, underlying, mpid, price, size, liquidity, time
    cdef readonly object trade_id, execution_id, client_message_id
    cdef readonly object copies, action, number, parent, as_of
    cdef readonly bint sold, is_from_mei, is_ours, is_ordinary, is_bust
    cdef public Py_ssize_t place, execution

@cython.final
cdef class Trade:
    cdef readonly tuple entries, standing
    cdef readonly Entry fill, original

@cython.final
cdef class _Unjoined:
    cdef dict by_id, _by_terms

    cdef add(self, Entry entry, Trade trade, bint by_terms)
    cdef tuple with_id(self, Entry entry)
    cdef tuple with_terms(self, Entry entry)
    cdef remove(self, Entry entry)

@cython.final
cdef class TradeBook:
    cdef readonly list log, causes
    cdef object _on_change
    cdef dict _trades, _unconfirmed
    cdef _Unjoined _fills, _records
    cdef bint _ids_agree

    @cython.locals(trade=Trade)
    cpdef Trade add_fill(self, Entry fill)
    @cython.locals(trade=Trade, known=Entry)
    cpdef Trade add_record(self, Entry record)
    @cython.locals(filled=Trade)
    cdef Trade _confirm(self, Entry record, Trade trade)
    @cython.locals(other=Entry)
    cdef Trade _join(self, Entry entry, _Unjoined others)
    cdef Trade _enter(self, Trade trade, Entry entry)
    cdef _restate(self, Trade trade, Entry cause)

cdef tuple _key(Entry entry)
cdef tuple _terms(Entry entry)

@cython.locals(record=Entry)
cpdef Entry read_record(bytes data, copies, mpids)
