"""A SCPI instrument on a loopback socket: settings, an error queue and ways to misbehave."""

import functools
import re
import socket
import threading
from contextlib import contextmanager, suppress


@functools.cache
def spellings(header):
    """A pattern for every spelling of a header as manuals write it: `[:SENSe]:FREQuency:STARt`."""
    pattern = re.escape(header).replace(r"\[", "(?:").replace(r"\]", ")?")
    return re.compile(re.sub(r"[a-z]+", lambda tail: f"(?:{tail[0]})?", pattern), re.I)


@functools.cache
def meant(header, known):
    return next((each for each in known if spellings(each).fullmatch(header)), None)


def block(data, digits=9):
    return f"#{digits}{len(data):0{digits}d}".encode() + bytes(data)


def words(*choices):
    """A setting that takes one of these words, and reads back its short form."""

    def parse(text):
        for choice in choices:
            if spellings(choice).fullmatch(text):
                return re.sub("[a-z]", "", choice)
        raise ValueError(text)

    return parse


def switch(text):
    return int(words("0", "1", "ON", "OFF")(text) in ("1", "ON"))


def between(low, high, kind=float):
    def parse(text):
        if not low <= float(text) <= high:
            raise ValueError(text)
        return kind(float(text))

    return parse


class Instrument:
    """Subclasses declare their settings and commands. `state` holds the settings by name."""

    identity = ""
    has_error_queue = True

    def __init__(self):
        self.state, self.errors, self.log = {}, [], []
        self.block_end = b"\n"
        self.stuck = set()
        """Names of settings that ignore what they are told, without a word."""
        self.tamper = lambda line, reply: reply
        """May change a reply's bytes, or withhold it by returning nothing."""
        self._commands, self._presets = {}, {}
        self.command("*IDN?", lambda _: self.identity)
        self.command("*OPC?", lambda _: self.finish() or 1)
        self.command("*CLS", lambda _: self.errors.clear())
        self.command("*RST", self._reset)
        self.kept = set()
        """Names of settings that outlast `*RST`, or that a user's start-up file brings back."""
        if self.has_error_queue:
            self.command(":SYSTem:ERRor?", self._next_error)

    def command(self, header, action):
        self._commands[header] = action

    def setting(self, header, name, preset, parse, then=lambda: None):
        def put(text):
            if name not in self.stuck:
                self.state[name] = parse(text)
                then()

        self.state[name] = self._presets[name] = preset
        self.command(header, put)
        self.command(f"{header}?", lambda _: self.state[name])

    def lacks(self, *headers):
        """Makes it a model that does not know these commands and their queries."""
        for header in headers:
            for form in (header, f"{header}?"):
                self._commands.pop(meant(form, tuple(self._commands)), None)

    def finish(self):
        """Completes whatever `*OPC?` would wait for."""

    def answer(self, line):
        self.log.append(line)
        header, _, argument = line.partition(" ")
        header = header if header[0] in ":*" else f":{header}"
        action = self._commands.get(meant(header, tuple(self._commands)))
        reply = None
        try:
            if action:
                reply = action(argument)
            else:
                self.errors.append('-113,"Undefined header"')
        except ValueError:
            self.errors.append('-222,"Data out of range"')
        if isinstance(reply, bytes):
            return self.tamper(line, reply + self.block_end)
        text = f"{reply:+.8E}" if isinstance(reply, float) else reply
        return self.tamper(line, b"" if reply is None else f"{text}\n".encode())

    def _reset(self, _):
        self.state.update({k: v for k, v in self._presets.items() if k not in self.kept})

    def _next_error(self, _):
        return self.errors.pop(0) if self.errors else '+0,"No error"'


@contextmanager
def serve(instrument):
    """Serves anything with `answer(line) -> bytes`, and gives its VISA address."""
    listener = socket.create_server(("127.0.0.1", 0))
    address, clients, stopping = listener.getsockname(), [], threading.Event()

    def run():
        while True:
            client, _ = listener.accept()
            clients.append(client)
            with client, suppress(OSError), client.makefile("rb") as lines:
                if stopping.is_set():
                    return
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for line in lines:
                    client.sendall(instrument.answer(line.decode().strip()) or b"")

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield f"TCPIP::127.0.0.1::{address[1]}::SOCKET"
    finally:
        stopping.set()
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        socket.create_connection(address).close()
        thread.join()
        listener.close()
