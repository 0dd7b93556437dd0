"""The general reader of tables: delimited text, workbooks and web pages.

`sources` gives a file's sheets of cells, `layout` finds the rows of data in each, `columns` says
what each column is for, `clock` places the rows in time, `block` makes series of them, and
`reading` joins those of a whole file.
"""
