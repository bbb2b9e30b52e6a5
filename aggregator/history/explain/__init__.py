"""`fxagg explain`: a book at one instant, and the reason for every price that is or is not in it.

`witness` follows the journal as it plays, and `origins` keeps the messages behind the entries.
`inquiry` asks them at the end and makes the records of `answer`, which `text` spells out.
"""
