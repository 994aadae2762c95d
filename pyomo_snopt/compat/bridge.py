"""What the library's C part (native/bridge.h) and the Python half agree on."""

import cffi

BRIDGE_VERSION = 2
NAME_LENGTH = 8
LONGEST_LINE = 4096

ffi = cffi.FFI()
ffi.cdef(
    """
    struct bridge {
        int version;
        int (*run)(const char *routine, const char *names, void **arguments);
        void (*call_back)(void *routine, void **words);
        int (*open)(int unit, const char *name, int length, int mode);
        int (*is_open)(int unit);
        int (*write)(int unit, const char *line, int length);
        int (*read)(int unit, char *line, int capacity);
        void (*rewind)(int unit);
        void (*flush)(int unit);
        void (*close)(int unit);
    };
    """
)


class Refusal(Exception):
    """A routine ends at once with this INFO, and prints the reason."""

    def __init__(self, info: int, reason: str) -> None:
        super().__init__(reason)
        self.info = info
