"""Gives a body of any bytes a right length and checksum, so that it gets past the scanner."""


def frame(body, begin=b"FIX.4.4"):
    body = body if body.endswith(b"\x01") else body + b"\x01"
    raw = b"8=%b\x019=%d\x01%b" % (begin, len(body), body)
    return raw + b"10=%03d\x01" % (sum(raw) % 256)


def with_header(body, seq, sender, target, sent):
    msg_type, _, rest = body.partition(b"\x01")
    return b"%b\x0134=%d\x0149=%b\x0156=%b\x0152=%b\x01%b" % (
        (msg_type, seq, sender, target, sent, rest)
    )
