"""Modbus TCP and IEC 104 for one station. It is a client of the HTTP API, and imports no other layer."""
