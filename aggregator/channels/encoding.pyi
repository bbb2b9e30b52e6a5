from enum import IntEnum

class Form(IntEnum):
    JSON_LINE = 0
    JSON_FRAME = 1
    MSGPACK_SIZED = 2
    MSGPACK_FRAME = 3
    JSON_BARE = 4
    MSGPACK_BARE = 5
