"""The scan: many simple departures, each looked at in turn and paid for."""
