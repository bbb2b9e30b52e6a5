from book.merged cimport MergedBook


cpdef bint judge_prices(MergedBook book) except -1
