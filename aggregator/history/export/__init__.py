"""The Parquet tables of `fxagg export`. Only this folder needs pyarrow.

Each of `quotes`, `books` and `events` gathers rows as a journal plays, and `table` writes them a
batch at a time.
"""
