"""Plays a socket unit: binds NETWORK,HOST,PORT or unix,PATH for each argument before "--", and runs the command after
it with those sockets on each SIGUSR2, until it fails. "tcp+" and "udp+" are transparent, and "tcp6" takes no IPv4.
"""
import os
import signal
import socket
import sys

IP_TRANSPARENT = 19


def bind(text):
    network, *address = text.split(",")
    family = socket.AF_UNIX if network == "unix" else socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    held = socket.socket(family, socket.SOCK_DGRAM if network.startswith("udp") else socket.SOCK_STREAM)
    if network.endswith("+"):
        held.setsockopt(socket.SOL_IP, IP_TRANSPARENT, 1)
    if family == socket.AF_INET6:
        held.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, network == "tcp6")
    held.bind(address[0] if network == "unix" else (address[0], int(address[1])))
    if held.type == socket.SOCK_STREAM:
        held.listen(1024)
    held.set_inheritable(True)
    return held


# Some builds of Node leave a descriptor open in their children.
os.closerange(3, 1024)
divide = sys.argv.index("--")
sockets = [bind(text) for text in sys.argv[1:divide]]
assert [held.fileno() for held in sockets] == list(range(3, 3 + len(sockets)))
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR2})
while True:
    print("holding", flush=True)
    signal.sigwait({signal.SIGUSR2})
    child = os.fork()
    if child == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, set())
        os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len(sockets)))
        os.execvp(sys.argv[divide + 1], sys.argv[divide + 1 :])
    print("started", child, flush=True)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status != 0:
        sys.exit(status)
