"""Reports on finished runs: one HTML page, with its tables and figures as files. docs/reports.md describes them."""

from jeeg.train.report.page import write_page, write_report

__all__ = ["write_page", "write_report"]
