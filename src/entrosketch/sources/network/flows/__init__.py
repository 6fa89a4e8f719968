"""Flow exports: NetFlow v5 and v9, IPFIX, sFlow, and the JSON that GoFlow2 makes of them."""
