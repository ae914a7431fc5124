import socket

import pytest


@pytest.fixture
def offline(monkeypatch):
    attempts = []

    def refuse(*args, **keywords):
        attempts.append(args)
        raise OSError("a test tried to use the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not attempts
