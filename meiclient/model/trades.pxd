cimport cython

@cython.final
cdef class Entry:
    cdef readonly object symbol, underlying, mpid, liquidity, trade_id, copies, action, parent
    cdef readonly unsigned long long time, execution_id
    cdef readonly long long price, size, client_message_id, number, as_of
    cdef readonly bint sold, is_from_mei, is_ours, is_ordinary, is_bust
    cdef public Py_ssize_t place, execution

@cython.final
cdef class Trade:
    cdef readonly tuple entries, standing
    cdef readonly Entry fill, original

@cython.final
cdef class _Unjoined:
    cdef dict _alike

    cdef add(self, Entry entry, Trade trade)
    @cython.locals(trade=Trade, other=Entry)
    cdef Trade find(self, Entry entry)
    cdef remove(self, Trade trade)

@cython.final
cdef class TradeBook:
    cdef readonly list log, causes
    cdef object _on_change
    cdef dict _trades, _unconfirmed, _awaited
    cdef set _swapped
    cdef _Unjoined _fills, _records
    cdef bint _ids_agree

    @cython.locals(trade=Trade, known=Trade, original=Entry)
    cpdef Trade add_fill(self, Entry fill)
    @cython.locals(trade=Trade, known=Entry)
    cpdef Trade add_record(self, Entry record)
    @cython.locals(filled=Trade)
    cdef Trade _confirm(self, Entry record, key, Trade trade)
    cdef Trade _join(self, Entry entry, Trade trade, _Unjoined others)
    cdef bint _joins_by_terms(self, Entry entry)
    cdef Trade _enter(self, Trade trade, Entry entry)
    cdef _restate(self, Trade trade, Entry cause)

cdef tuple _key(Entry entry)
cdef tuple _terms(Entry entry)
cdef Entry _half(Trade trade)
cdef tuple _contract(bytes raw, long long strike, bytes right)

cdef Py_ssize_t _SIZE, _EXPIRY_AT, _STRIKE_AT

@cython.locals(record=Entry)
cpdef Entry read_record(bytes data, copies, mpids)
