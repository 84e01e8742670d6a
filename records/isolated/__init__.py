"""HDF5 files, MATLAB files and workbooks, which are opened in a process of their own.

Their libraries can crash, loop or fill the memory on a damaged file. `process` starts that
process and `worker` runs in it, with a module for each form. `tables` is what a reader calls.
"""
