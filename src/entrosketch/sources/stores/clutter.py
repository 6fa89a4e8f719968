"""The names of files that lie beside data, and are not data."""

import re

# What tools leave beside data.
MARKER = re.compile(
    r"_SUCCESS|_metadata|_common_metadata|Thumbs\.db|desktop\.ini"
    r"|_delta_log|_spark_metadata|_symlink_format_manifest"
    r"|ELB(Access|Connection|HealthCheck)LogTestFile"
    r"|(\.|~\$|_started_|_committed_|_temporary|__MACOSX).*|.*(\.crc|_\$folder\$)",
    re.DOTALL,
)
# What people leave there. `license.csv` and Zeek's `notice.log` are data.
NOTE = re.compile(
    r"((.*[-_ .])?read[-_ ]?me([-_ ][^.]*|\.[a-z]{2})?|licen[cs]e(-[^.]*)?|copying|copyright|notice"
    r"|changelog|citation|(md5|sha\d+|check)sums?)(\.(txt|text|rst|html?|pdf|rtf|docx?|cff|1st))?"
    r"|.*\.(md|markdown|md5|sha1|sha256|sha512)",
    re.IGNORECASE,
)
