"""Prints where the animals are. First: swarmscope arena VIDEO --animals N --out DIR --serve 3000 --wait"""

import socket
import sys

with socket.create_connection(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 3000)) as link:
    link.sendall(b"$SUBSCRIBE,FRAMENUMBER,PARTICLE,STOP\r\n$START\r\n$RUN,true\r\n")
    for line in link.makefile(encoding="latin-1"):
        name, *fields = line[1 : line.index("*")].split(",")
        if name == "FRAMENUMBER":
            frame = int(fields[0])
        elif name == "PARTICLE":
            print(f"frame {frame}: animal {fields[0]} at {float(fields[1]):.1f}, {float(fields[2]):.1f} px")
        else:
            break
