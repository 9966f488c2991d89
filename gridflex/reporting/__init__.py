"""The report and the workbook, from saved tables alone."""
