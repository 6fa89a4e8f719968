"""Every reason for which flow data goes uncounted. The phrases also name metrics, so they stay."""

from enum import StrEnum


class Drop(StrEnum):
    MALFORMED = "malformed datagrams"
    UNKNOWN_VERSION = "datagrams of unknown versions"
    UNLISTED = "datagrams from unlisted exporters"
    UNLISTED_RECORDS = "records from unlisted exporters"
    TOO_MANY_DOMAINS = "datagrams over the exporter limit"
    SOCKET_FULL = "datagrams over the socket buffer"
    QUEUE_FULL = "datagrams over the queue limit"
    LOST_DATAGRAMS = "lost datagrams"
    LOST_RECORDS = "lost records"
    NO_TEMPLATE = "data sets without a template"
    MISFIT = "data sets that do not fit their template"
    TOO_MANY_TEMPLATES = "templates over the limit"
    TOO_MANY_SAMPLERS = "samplers over the limit"
    NOT_IP = "non-IP records"
    IMPOSSIBLE = "records with impossible counts"
    TOO_MANY_TOTALS = "running totals over the limit"
    UNFINISHED = "remainders of long flows"
    NOT_EXPORT = "packets that are not flow exports"
    PARTIAL = "cut or fragmented datagrams"
