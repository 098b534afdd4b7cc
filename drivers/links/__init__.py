"""Questions and replies over a transport: lines of text, Modbus, and boards that print unasked."""
