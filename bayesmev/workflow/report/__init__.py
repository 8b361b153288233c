"""The HTML report: its wording, tables, figures and page."""

from pathlib import Path
from typing import Any

from bayesmev.fits.base import write_reports_with


def write_page(*arguments: Any, **evidence: Any) -> Path:
    # The page needs Matplotlib, which `import bayesmev` leaves unloaded.
    from bayesmev.workflow.report.page import write_report

    return write_report(*arguments, **evidence)


write_reports_with(write_page)
