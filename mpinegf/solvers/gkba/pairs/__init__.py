"""The pair correlation: how it is indexed, packed, spread over the ranks and read."""
