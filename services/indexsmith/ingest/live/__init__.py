"""Follows exchanges as they trade. Unlike the rest of ingest, this has clocks and sockets."""
