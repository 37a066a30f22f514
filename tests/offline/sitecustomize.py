"""Refuses and logs every attempt to reach another computer, in the tests and in their processes.

conftest.py runs this file, and puts its folder on PYTHONPATH so that each child Python does too.
"""

import ipaddress
import os
import socket
import sys


def is_local(host):
    host = host.decode() if isinstance(host, bytes) else host
    if host in (None, "", "localhost", socket.gethostname()):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def refuse_the_network(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host, sends = arguments[0], True
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        # Dask connects a datagram socket, which sends nothing, only to learn its own address.
        host = arguments[1][0]
        sends = event == "socket.sendto" or arguments[0].type != socket.SOCK_DGRAM
    elif event == "http.client.send" and getattr(arguments[0], "_tunnel_host", None):
        host, sends = arguments[0]._tunnel_host, True  # through a proxy, which may be local
    else:
        return
    if is_local(host):
        return
    # Logged as well as refused, since the caller may catch the error and carry on.
    if sends and (log := os.environ.get("MSIBOOK_NETWORK_LOG")):
        with open(log, "a", encoding="utf-8") as file:
            file.write(f"{host}\n")
    raise OSError(f"Tests may not reach {host}.")


if __name__ == "sitecustomize":
    sys.addaudithook(refuse_the_network)
