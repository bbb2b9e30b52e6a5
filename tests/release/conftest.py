import book.merged
import book.records

# Signatures are read with their annotations, and this one is imported only for type checkers.
book.records.Lp = book.merged.Lp
