"""Readers of network traffic: captures, flow exports, and the header fields that both give."""
