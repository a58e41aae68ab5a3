"""A model as code that runs elsewhere: C, an FMU around that C, and a MATLAB function.

Each gets its rules from the tables of ``dynamics/running/automaton.py``, and its template follows
that package's algorithm. A change to one belongs in the others, and the tests compare them.
"""
