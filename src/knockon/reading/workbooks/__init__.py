"""Excel and OpenDocument workbooks.

Calamine reads the values. One module for each format surveys a sheet for what calamine does not
tell: its extent, number formats, error cells, formulas, and what is hidden or merged.
"""
