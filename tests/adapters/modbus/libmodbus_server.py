"""A Modbus TCP server made of libmodbus, a C library. It prints its port, and serves one connection."""

import ctypes
import socket
import sys

library = ctypes.CDLL(sys.argv[1])


class Memory(ctypes.Structure):
    _fields_ = (
        ("sizes", ctypes.c_int * 8),
        ("coil", ctypes.POINTER(ctypes.c_uint8)),
        ("discrete", ctypes.POINTER(ctypes.c_uint8)),
        ("input", ctypes.POINTER(ctypes.c_uint16)),
        ("holding", ctypes.POINTER(ctypes.c_uint16)),
    )


library.modbus_new_tcp.restype = ctypes.c_void_p
library.modbus_mapping_new.restype = ctypes.POINTER(Memory)
context = ctypes.c_void_p(library.modbus_new_tcp(b"127.0.0.1", 0))
memory = library.modbus_mapping_new(8, 8, 12, 8)
memory.contents.discrete[2] = 1
memory.contents.input[0], memory.contents.input[1] = 0x4366, 0x8000
memory.contents.holding[11] = 0x00F0

with socket.create_server(("127.0.0.1", 0)) as listener:
    print(listener.getsockname()[1], flush=True)
    connection, _ = listener.accept()
library.modbus_set_socket(context, connection.fileno())
request = (ctypes.c_uint8 * 260)()
while (size := library.modbus_receive(context, request)) >= 0:
    library.modbus_reply(context, request, size, memory)
