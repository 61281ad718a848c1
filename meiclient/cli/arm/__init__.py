"""`meiclient arm`: ARM settings as the workbook of MEI Appendix B, or as CSV."""
