"""One connection between the daemons, as a state machine without I/O.

Bytes, the time and the results of disk writes go in. Bytes, disk writes and events come out.
"""
