"""The scan: a test of many simple departures, which allows for having looked at them all."""
