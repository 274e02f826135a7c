# With this file, Cython finds this folder before the installed package.
